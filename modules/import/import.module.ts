import { Module } from '@nestjs/common';
import { HsmModule } from '#modules/hsm/hsm.module.js';
import { CaImport } from './ca-import.js';
import { CaKeys } from './ca-keys.js';
import { CertificateImport } from './certificate-import.js';
import { TokenImport } from './token-import.js';
import { WaitingKeys } from './waiting-keys.js';

@Module({
  imports: [HsmModule],
  providers: [CaKeys, WaitingKeys, CaImport, CertificateImport, TokenImport],
  exports: [CaKeys],
})
export class ImportModule {}
