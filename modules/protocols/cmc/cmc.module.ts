import { Module } from '@nestjs/common';
import { CmcProtocol } from './cmc-protocol.js';
import { Responses } from './responses.js';

@Module({ providers: [CmcProtocol, Responses] })
export class CmcModule {}
