import { Certificates, operatorOrigin } from '#enrollment/certificates/certificates.js';
import type { RevocationReason } from '#pki/x509/revocation-reason.js';
import type { TestGateway } from './test-gateway.js';

/** Revokes, holds or releases as an operator. */
export const setStatus = (
  gateway: TestGateway,
  serial: string,
  reason: RevocationReason,
  invalidityDate?: Date,
) => gateway.get(Certificates).revoke('test', operatorOrigin('test'), { serial }, reason, invalidityDate);
