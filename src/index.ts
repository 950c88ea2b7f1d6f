// What the package exports: enough to add a protocol, a transport or an issuer. See docs/extending.md.
export type { CommandSet } from '#cli/cli.js';
export { Settings } from '#config/settings.js';
export { GatewayModule } from './gateway-module.js';
export { run } from './run.js';

export { Dispatcher } from '#dispatch/dispatcher.js';
export { explainPkcs10 } from '#dispatch/explain/certification-requests.js';
export type { Explainer, Finding } from '#dispatch/explain/explainer.js';
export { plainRefusal, summarize, type Message, type Protocol, type Reply } from '#dispatch/protocol.js';
export { Registry } from '#dispatch/registry.js';
export type { Endpoint, Transport } from '#dispatch/transport.js';

export { Authenticator } from '#enrollment/credentials/authenticator.js';
export { Enrollment } from '#enrollment/enrollment.js';
export type { Arrival, EnrollmentRequest, Origin, Outcome, RevocationRequest } from '#enrollment/model.js';
export { Refusal, type Reason } from '#enrollment/refusal.js';
export type { Requester } from '#enrollment/requester.js';
export { Revocation } from '#enrollment/revocation.js';
export { fingerprintOf, fromPkcs10 } from '#enrollment/translation.js';
export { readPkcs10 } from '#pki/csr/pkcs10.js';

export { IssuerStore } from '#issuers/issuer-store.js';
export { IssuerUnavailable } from '#issuers/issuer.js';
export type { Issuer, IssuerKind, IssueResult, Order } from '#issuers/issuer.js';
export { Issuers } from '#issuers/issuers.js';
export { decodeCertificate } from '#pki/x509/certificate.js';
export { OperatorError } from '#runtime/operator-error.js';
export { Database } from '#store/database.js';
export { Ledger } from '#store/ledger.js';
