import { Module } from '@nestjs/common';

import { CmcProtocol } from './cmc-protocol.js';
import { Services } from './controls/services.js';
import { EncryptionCertificates } from './encryption-certificates.js';
import { IdentityProofs } from './identity-proofs.js';
import { KeyChallenges } from './key-challenges.js';
import { LayerReader } from './layer-reader.js';

import { Processor } from './processor.js';
import { ProtectionVerifier } from './protection.js';
import { RequestTranslator } from './request-translator.js';
import { Requesters } from './requesters.js';
import { Responses } from './responses.js';
import { Unwrapper } from './unwrapper.js';

@Module({
  providers: [
    CmcProtocol,
    Unwrapper,
    ProtectionVerifier,
    IdentityProofs,
    LayerReader,

    Requesters,

    RequestTranslator,
    KeyChallenges,
    Services,
    Processor,
    Responses,
    EncryptionCertificates,
  ],
})
export class CmcModule {}
