import { Module } from '@nestjs/common';
import { AnchorCrls } from '#issuers/anchor-crls.js';
import { Version1Forms } from '#issuers/version1-forms.js';
import { Certification } from './certification.js';
import { CrlServices } from './crl-services.js';
import { PemProtocol } from './pem-protocol.js';

@Module({ providers: [PemProtocol, Certification, CrlServices, AnchorCrls, Version1Forms] })
export class PemModule {}
