import { Module } from '@nestjs/common';
import { Version1Forms } from '#issuers/version1-forms.js';
import { FramingModule } from '#modules/transports/socket/framing.module.js';
import { CaResources } from './ca-resources.js';
import { HttpTransport } from './http-transport.js';
import { Routes } from './routes.js';

@Module({ imports: [FramingModule], providers: [Routes, HttpTransport, CaResources, Version1Forms] })
export class HttpModule {}
