import { Module } from '@nestjs/common';
import { CaResources } from './ca-resources.js';
import { HttpTransport } from './http-transport.js';
import { Routes } from './routes.js';

@Module({ providers: [Routes, HttpTransport, CaResources] })
export class HttpModule {}
