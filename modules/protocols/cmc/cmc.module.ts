import { Module } from '@nestjs/common';

import { CmcProtocol } from './cmc-protocol.js';
import { ControlServices } from './controls/services.js';
import { EncryptionCertificates } from './encryption-certificates.js';
import { KeyChallenges } from './translate/key-challenges.js';
import { IdentityProofs } from './verify/identity-proofs.js';
import { LayerReader } from './verify/layer-reader.js';

import { Responses } from './answer/responses.js';
import { Processor } from './processor.js';
import { RequestTranslator } from './translate/request-translator.js';
import { Requesters } from './translate/requesters.js';
import { ProtectionVerifier } from './verify/protection.js';
import { Unwrapper } from './verify/unwrapper.js';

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
    ControlServices,
    Processor,
    Responses,
    EncryptionCertificates,
  ],
})
export class CmcModule {}
