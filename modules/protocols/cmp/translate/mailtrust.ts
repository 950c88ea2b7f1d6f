import { Injectable } from '@nestjs/common';
import { CertificateMatcher } from '#enrollment/certificates/certificate-matcher.js';
import type { EnrollmentRequest } from '#enrollment/model.js';
import { Refusal } from '#enrollment/refusal.js';
import { sameKey, type PublicKey } from '#pki/crypto/public-key.js';
import type { Possession } from '#pki/csr/possession.js';
import { keyUsagesIn } from '#pki/x509/extensions.js';
import { CmpRefusal } from '../answer/failure.js';
import type { VerifiedMessage } from '../process/exchange.js';

export type Asked = Pick<EnrollmentRequest, 'kind' | 'key' | 'renews' | 'extensions'>;

const KNOWN: Possession = { kind: 'valid', algorithms: [] };

/** §5.1: which body may come under which protection. */
export function checkMailTrustMessage({ type, sender }: VerifiedMessage, requests: number): void {
  if (requests > 1) throw new Refusal('unsupported', 'MailTrusT takes one request in a message.');
  if (type !== 'ir' && type !== 'cr' && type !== 'kur')
    throw new Refusal('unsupported', `MailTrusT has no ${type}. Send ir, cr or kur.`);
  const isWithInitialKey = sender.requester.kind === 'token';
  if (type === 'ir' ? isWithInitialKey : sender.certificate && sender.requester.kind !== 'anonymous') return;
  throw new CmpRefusal(
    'not-authorized',
    'wrongIntegrity',
    type === 'ir'
      ? 'Under MailTrusT an ir must be MACed with the initial key. A holder or an RA signs a cr or kur.'
      : `Under MailTrusT a ${type} must be signed with a certified key. The initial key serves only for an ir.`,
  );
}

function isForEncryption({ key, extensions }: Asked): boolean {
  if (key.kind === 'supplied' && key.possession.kind === 'deferred') return true;
  return (
    keyUsagesIn(extensions)?.every((usage) => usage !== 'digitalSignature' && usage !== 'nonRepudiation') ??
    false
  );
}

/** §4.3.1.2. Tables 4 and 7 list no proof for an encryption key, since the confirmation is its proof. */
function possessionFor(publicKey: PublicKey, stated: Possession): Possession {
  if (stated.kind === 'raVerified')
    return {
      kind: 'invalid',
      problem: 'Under MailTrusT the CA checks possession itself, and takes no raVerified.',
    };
  return stated.kind === 'absent' && publicKey.type === 'rsa'
    ? { kind: 'deferred', method: 'encrypted-certificate' }
    : stated;
}

/** What ir, cr and kur mean under MailTrusT v2 (§5.1.1 and §5.1.2). */
@Injectable()
export class MailTrustRequests {
  constructor(private readonly described: CertificateMatcher) {}

  async interpret({ type, sender }: VerifiedMessage, asked: Asked): Promise<Asked> {
    const { key } = asked;
    const { requester, certificate } = sender;
    const holderId = requester.kind === 'holder' ? requester.certificateId : undefined;
    const supplied = key.kind === 'supplied' ? key : undefined;
    const history =
      supplied && holderId ? await this.described.historyOf(supplied.publicKey, holderId) : undefined;
    const checked = {
      ...asked,
      key: supplied
        ? { ...supplied, possession: possessionFor(supplied.publicKey, supplied.possession) }
        : key,
    };

    // §5.1: an RA asks for a participant. Only oldCertID makes that a renewal, of its own certificate too.
    if (requester.kind === 'ra') return asked.renews ? checked : { ...checked, kind: 'additional' };
    if (type === 'cr') {
      if (!supplied || (holderId && !history?.current))
        throw new Refusal(
          'unsupported',
          'Under MailTrusT a cr renews the certificate of a key that the sender has. Send a kur for a new key.',
        );
      // Table 13 has no proof: the key has just signed the message, or the CA made it for this holder.
      const isSigner = certificate !== undefined && sameKey(certificate.publicKey, supplied.publicKey);
      const isKnown = supplied.possession.kind === 'absent' && (isSigner || history?.wasGenerated);
      return {
        ...checked,
        kind: 'renewal',
        renews: history?.current,
        key: isKnown ? { ...supplied, possession: KNOWN } : checked.key,
      };
    }
    if (history?.current)
      throw new Refusal(
        'unsupported',
        'Under MailTrusT a kur brings a new key. Send a cr to renew the certificate of this one.',
      );
    // §5.1.1.3: an encryption key stands beside the signing key, and does not replace it.
    return type === 'kur' && !asked.renews && isForEncryption(checked)
      ? { ...checked, kind: 'additional' }
      : checked;
  }
}
