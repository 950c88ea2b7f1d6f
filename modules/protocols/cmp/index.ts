// CMP's client side, with which the gateway asks an upstream CA.
export { CmpClient, type Progress } from './client/cmp-client.js';
export { ClaimedRefusal, ServerRefusal } from './client/errors.js';
export { newTransaction, type CmpServer, type Transaction } from './client/exchange.js';
export type { CertificateOrder, RevocationOrder } from './client/requests.js';
