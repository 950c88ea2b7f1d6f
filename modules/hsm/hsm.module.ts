import { Module } from '@nestjs/common';
import { HsmKeyStore } from './hsm-key-store.js';

@Module({ providers: [HsmKeyStore], exports: [HsmKeyStore] })
export class HsmModule {}
