import { Injectable } from '@nestjs/common';
import { Settings } from '#config/settings.js';
import { CertificateMatcher } from '#enrollment/certificates/certificate-matcher.js';
import {
  Authenticator,
  type Authenticated,
  type SecretCheck,
} from '#enrollment/credentials/authenticator.js';
import { Refusal } from '#enrollment/refusal.js';
import { identify } from '#enrollment/requester.js';
import { secretsEqual } from '#pki/crypto/digest.js';
import { readPasswordMac } from '#pki/crypto/password-mac.js';
import { attempt } from '#pki/errors.js';
import { COMMON_NAME } from '#pki/x509/name-attributes.js';
import { attributeValues } from '#pki/x509/name.js';
import { Encryption } from '../answer/encryption.js';
import type { Header } from '../format/message.js';
import { isPlainText } from '../format/plain-text.js';
import { readRevDetails } from '../format/revocation-details.js';
import { answerVersion } from '../format/versions.js';
import { OLD_CONFIRMATIONS } from '../transaction/parts.js';
import { openerOf, type Claim, type Sender, type SharedMac } from './sender.js';

type Proven = Authenticated & Partial<Pick<Sender, 'credential' | 'hasSessionKeys'>>;

/** Stands in where no certificate fits, so that this fails as a wrong secret does. */
const NO_CERTIFICATE = { serial: 0n };

/** RFC 4210 §5.1.1. A binary reference is read as hex. Clients that send no senderKID put the reference in their common name. */
function referenceOf({ senderKid, sender }: Header): string | undefined {
  if (senderKid?.length) return senderKid.toString(isPlainText(senderKid) ? 'utf8' : 'hex');
  return sender.name ? attributeValues(sender.name, COMMON_NAME).at(-1) : sender.value;
}

/** Password-based MACs (RFC 4210 §5.1.3.1), under a token's secret, a revocation secret or a session key. */
@Injectable()
export class SecretSenders {
  constructor(
    private readonly authenticator: Authenticator,
    private readonly described: CertificateMatcher,
    private readonly encryption: Encryption,
    private readonly settings: Settings,
  ) {}

  async verify(claim: Claim): Promise<Sender> {
    const { envelope, algorithm, protection, arrival } = claim;
    const scheme = readPasswordMac(algorithm, this.settings.limits.macIterations);
    const keyId = envelope.header.senderKid;
    let mac: SharedMac | undefined;
    const check: SecretCheck = async (secret) => {
      const key = await scheme.deriveKey(secret);
      mac = { algorithm, keyId, secret, compute: (data) => scheme.mac.compute(key, data) };
      return secretsEqual(mac.compute(envelope.protectedPart), protection);
    };
    const reference = referenceOf(envelope.header);
    const otherwise = this.otherSecretFor(claim, check);
    const proven: Proven | undefined = await (reference === undefined
      ? otherwise?.()
      : this.authenticator.token(arrival, reference, check, otherwise));
    if (!proven) {
      throw new Refusal(
        'authentication-failed',
        "The message names no token. Put the token's reference in senderKID.",
      );
    }
    return { credential: identify(proven.requester).key, ...proven, algorithms: scheme.algorithms, mac };
  }

  private otherSecretFor(claim: Claim, check: SecretCheck): (() => Promise<Proven>) | undefined {
    const body = attempt(() => claim.envelope.body());
    if (body?.type === 'rr') {
      // RFC 4210 Appendix B, MailTrusT v2 §3.2
      return async () => {
        const [first] = body.content.children;
        const details = first && attempt(() => readRevDetails(first));
        const target = details && (await this.described.referenceFor(details.template));
        return this.authenticator.revocationSecret(claim.arrival, target ?? NO_CERTIFICATE, check);
      };
    }
    const { confirmsByProtection } = answerVersion(claim.envelope.header.pvno);
    return confirmsByProtection && body && OLD_CONFIRMATIONS.includes(body.type)
      ? () => this.verifySessionKeys(claim, check)
      : undefined;
  }

  /** RFC 2510 §3.2.8: the secret is the keys of all encrypted certificates, one after another. */
  private verifySessionKeys({ arrival, parts }: Claim, check: SecretCheck): Promise<Proven> {
    const failure =
      'The confirmation verifies neither under the secret of the token it names, nor under the session key of an encrypted certificate.';
    return this.authenticator.guard(arrival, failure, async () => {
      const encrypted = (await parts()).filter(
        ({ state, certificate }) => state.certificateTo && certificate,
      );
      const keys = encrypted.map(({ state, requestId }) => this.encryption.sessionKey(requestId, state));
      return encrypted[0] && (await check(Buffer.concat(keys)))
        ? { ...openerOf(encrypted[0]), hasSessionKeys: true }
        : undefined;
    });
  }
}
