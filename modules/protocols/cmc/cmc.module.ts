import { Module } from '@nestjs/common';
import { ArchivedKeys } from './archived-keys.js';
import { CmcProtocol } from './cmc-protocol.js';
import { Services } from './controls/services.js';
import { EncryptionCertificates } from './encryption-certificates.js';
import { IdentityProofs } from './identity-proofs.js';
import { KeyChallenges } from './key-challenges.js';
import { LayerReader } from './layer-reader.js';
import { Possessions } from './possessions.js';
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
    Possessions,
    Requesters,
    ArchivedKeys,
    RequestTranslator,
    KeyChallenges,
    Services,
    Processor,
    Responses,
    EncryptionCertificates,
  ],
})
export class CmcModule {}
