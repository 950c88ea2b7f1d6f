import { Module } from '@nestjs/common';
import { DescribedCertificates } from '../../../src/enrollment/certificates/described-certificates.js';
import { RevocationSecrets } from '../../../src/enrollment/credentials/revocation-secrets.js';
import { ANNOUNCEMENT_PROVIDERS } from './announcements/providers.js';
import { Answers } from './answers.js';
import { CertificationHandler } from './bodies/certification.js';
import { ChallengeResponseHandler } from './bodies/challenge-response.js';
import { ConfirmationHandler } from './bodies/confirmation.js';
import { NestedHandler } from './bodies/nested.js';
import { PollingHandler } from './bodies/polling.js';
import { RecoveryHandler } from './bodies/recovery.js';
import { RevocationHandler } from './bodies/revocation.js';
import { CertResponses } from './cert-responses.js';
import { CmpProtocol } from './cmp-protocol.js';
import { Continuation } from './continuation.js';
import { Dialects } from './dialects.js';
import { Encryption } from './encryption.js';
import { BodyHandlers } from './exchange.js';
import { GENERAL_PROVIDERS } from './general/providers.js';
import { Nonces } from './nonces.js';
import { Passphrases } from './passphrases.js';
import { Pipeline } from './pipeline.js';
import { CertifiedSenders } from './protection/certified-senders.js';
import { SecretSenders } from './protection/secret-senders.js';
import { ProtectionVerifier } from './protection/verifier.js';
import { MailTrustRequests } from './requests/mailtrust.js';
import { Proofs } from './requests/proofs.js';
import { RequestTranslator } from './requests/translator.js';

const STAGES = [CmpProtocol, Pipeline, Dialects, BodyHandlers, Continuation, Nonces, Answers];
const PROTECTION = [ProtectionVerifier, SecretSenders, CertifiedSenders, Passphrases, RevocationSecrets];
const REQUESTS = [
  RequestTranslator,
  Proofs,
  MailTrustRequests,
  DescribedCertificates,
  CertResponses,
  Encryption,
];
const HANDLERS = [
  CertificationHandler,
  ChallengeResponseHandler,
  ConfirmationHandler,
  NestedHandler,
  PollingHandler,
  RecoveryHandler,
  RevocationHandler,
];

@Module({
  providers: [STAGES, PROTECTION, REQUESTS, HANDLERS, GENERAL_PROVIDERS, ANNOUNCEMENT_PROVIDERS].flat(),
})
export class CmpModule {}
