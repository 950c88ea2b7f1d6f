import { Injectable } from '@nestjs/common';
import { Refusal } from '#enrollment/refusal.js';
import { DH_BASED_MAC } from '#pki/crmf/agreement.js';
import { isPasswordMac } from '#pki/crypto/password-mac.js';
import { CertifiedSenders } from './certified-senders.js';
import { SecretSenders } from './secret-senders.js';
import { UNPROTECTED, type Claim, type Sender } from './sender.js';

/** RFC 4210 §5.1.3 */
@Injectable()
export class ProtectionVerifier {
  constructor(
    private readonly secrets: SecretSenders,
    private readonly certificates: CertifiedSenders,
  ) {}

  async verify(message: Omit<Claim, 'algorithm' | 'protection'>): Promise<Sender> {
    const { protection, header } = message.envelope;
    const algorithm = header.protectionAlg;
    if (!algorithm && !protection) return UNPROTECTED;
    if (!algorithm || !protection) {
      throw new Refusal(
        'authentication-failed',
        'The message must have both protectionAlg and protection, or neither.',
      );
    }
    const claim = { ...message, algorithm, protection };
    if (isPasswordMac(algorithm)) return this.secrets.verify(claim);
    return algorithm.oid === DH_BASED_MAC
      ? this.certificates.verifyAgreedMac(claim)
      : this.certificates.verifySignature(claim);
  }
}
