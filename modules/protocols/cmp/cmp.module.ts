import { Module } from '@nestjs/common';
import { ANNOUNCEMENT_PROVIDERS } from './announcements/providers.js';
import { Answers } from './answers.js';
import { CertificationHandler } from './bodies/certification.js';
import { ConfirmationHandler } from './bodies/confirmation.js';
import { PollingHandler } from './bodies/polling.js';
import { RevocationHandler } from './bodies/revocation.js';
import { CertResponses } from './cert-responses.js';
import { CmpProtocol } from './cmp-protocol.js';
import { Continuation } from './continuation.js';
import { BodyHandlers } from './exchange.js';
import { GENERAL_PROVIDERS } from './general/providers.js';
import { Nonces } from './nonces.js';
import { ProtectionVerifier } from './protection.js';
import { RequestTranslator } from './request-translator.js';

const HANDLERS = [CertificationHandler, ConfirmationHandler, PollingHandler, RevocationHandler];

@Module({
  providers: [
    CmpProtocol,
    BodyHandlers,
    ProtectionVerifier,
    RequestTranslator,
    CertResponses,
    Continuation,
    Answers,
    Nonces,
    ...HANDLERS,
    ...GENERAL_PROVIDERS,
    ...ANNOUNCEMENT_PROVIDERS,
  ],
})
export class CmpModule {}
