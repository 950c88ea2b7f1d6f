import { CertificateMatcher } from '#enrollment/certificates/certificate-matcher.js';
import { RevocationSecrets } from '#enrollment/credentials/revocation-secrets.js';
import { GatewayModule } from '#gateway-module.js';
import { ANNOUNCEMENT_PROVIDERS } from './announcements/providers.js';
import { announcementSettings } from './announcements/settings.js';
import { Answers } from './answer/answers.js';
import { CertResponses } from './answer/cert-responses.js';
import { Encryption } from './answer/encryption.js';
import { cmpClient } from './client.js';
import { CmpProtocol } from './cmp-protocol.js';
import { cmpExplainer } from './explain.js';
import { Passphrases } from './general/passphrases.js';
import { GENERAL_PROVIDERS } from './general/providers.js';
import { MAILTRUST, MAILTRUST_PROFILE } from './mailtrust-profile.js';
import { Pipeline } from './pipeline.js';
import { CertificationHandler } from './process/certification.js';
import { ChallengeResponseHandler } from './process/challenge-response.js';
import { ConfirmationHandler } from './process/confirmation.js';
import { BodyHandlers } from './process/exchange.js';
import { NestedHandler } from './process/nested.js';
import { PollingHandler } from './process/polling.js';
import { RecoveryHandler } from './process/recovery.js';
import { RevocationHandler } from './process/revocation.js';
import { cmpSettings } from './settings.js';
import { Continuation } from './transaction/continuation.js';
import { Nonces } from './transaction/nonces.js';
import { MailTrustRequests } from './translate/mailtrust.js';
import { Proofs } from './translate/proofs.js';
import { RequestTranslator } from './translate/translator.js';
import { CertifiedSenders } from './verify/certified-senders.js';
import { Dialects } from './verify/dialects.js';
import { SecretSenders } from './verify/secret-senders.js';
import { ProtectionVerifier } from './verify/verifier.js';

const STAGES = [CmpProtocol, Pipeline, Dialects, BodyHandlers, Continuation, Nonces, Answers];
const PROTECTION = [ProtectionVerifier, SecretSenders, CertifiedSenders, Passphrases, RevocationSecrets];
const REQUESTS = [
  RequestTranslator,
  Proofs,
  MailTrustRequests,
  CertificateMatcher,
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

@GatewayModule({
  providers: [STAGES, PROTECTION, REQUESTS, HANDLERS, GENERAL_PROVIDERS, ANNOUNCEMENT_PROVIDERS].flat(),
  settings: [cmpSettings, announcementSettings],
  explainers: [cmpExplainer],
  clients: [cmpClient],
  legacyFeatures: [{ name: 'cmp1999', label: 'CMP version 1', protocol: 'cmp', version: '1' }],
  profiles: [MAILTRUST_PROFILE],
  messageProfiles: [MAILTRUST],
})
export class CmpModule {}
