import { Injectable } from '@nestjs/common';
import { Settings } from '../../../../src/config/settings.js';
import { summarize } from '../../../../src/dispatch/protocol.js';
import type { RevocationOutcome, RevocationRequest } from '../../../../src/enrollment/model.js';
import { Revocation } from '../../../../src/enrollment/revocation.js';
import { fingerprintOf } from '../../../../src/enrollment/translation.js';
import type { Asn1 } from '../../../../src/pki/asn1.js';
import { encodeCertId, readCertTemplate, type CertId } from '../../../../src/pki/crmf.js';
import * as der from '../../../../src/pki/der.js';
import { readExtensions } from '../../../../src/pki/extensions.js';
import { revocationDetailsIn } from '../../../../src/pki/revocation-reason.js';
import { BodyHandlers, requestsIn, type Answer, type VerifiedMessage } from '../exchange.js';
import { CmpRefusal, encodeOutcomeStatus } from '../status.js';

function readRevDetails(
  node: Asn1,
): Pick<RevocationRequest, 'reason' | 'invalidityDate'> & { certificate: CertId } {
  const fields = node.fields('RevDetails');
  const { issuer, serial } = readCertTemplate(fields.next('certDetails'));
  const details = revocationDetailsIn(readExtensions(fields.optional()));
  fields.end();
  if (!issuer || serial === undefined) {
    throw new CmpRefusal(
      'unknown-certificate',
      'badCertId',
      'Name the certificate to revoke by its issuer and serial number.',
    );
  }
  return { certificate: { issuer, serial }, ...details };
}

/** rr and rp (RFC 4210 §5.3.9, §5.3.10) */
@Injectable()
export class RevocationHandler {
  constructor(
    handlers: BodyHandlers,
    private readonly revocation: Revocation,
    private readonly settings: Settings,
  ) {
    handlers.add(['rr'], (message) => this.handle(message));
  }

  private async handle(message: VerifiedMessage): Promise<Answer> {
    const { sender, origin, hash } = message;
    const requests = requestsIn(message, this.settings.limits.requestsPerMessage).map(readRevDetails);
    const outcomes: RevocationOutcome[] = [];
    for (const [position, request] of requests.entries()) {
      const repeat = { fingerprint: fingerprintOf(hash, position) };
      outcomes.push(
        await this.revocation.revoke({ ...request, requester: sender.requester, origin, repeat }, position),
      );
    }
    const revCerts = der.sequenceOf(requests.map(({ certificate }) => encodeCertId(certificate)));
    return {
      type: 'rp',
      content: der.sequence(der.sequenceOf(outcomes.map(encodeOutcomeStatus)), der.explicit(0, revCerts)),
      ...summarize(outcomes),
    };
  }
}
