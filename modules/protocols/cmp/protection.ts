import { Injectable } from '@nestjs/common';
import { Settings } from '../../../src/config/settings.js';
import { Authenticator, type Authenticated } from '../../../src/enrollment/credentials/authenticator.js';
import type { Arrival } from '../../../src/enrollment/model.js';
import { Refusal } from '../../../src/enrollment/refusal.js';
import { ANONYMOUS } from '../../../src/enrollment/requester.js';
import type { AlgorithmIdentifier } from '../../../src/pki/algorithm-identifier.js';
import { readCertificate, type Certificate } from '../../../src/pki/certificate.js';
import { secretsEqual } from '../../../src/pki/digest.js';
import { attempt } from '../../../src/pki/errors.js';
import { COMMON_NAME } from '../../../src/pki/name-attributes.js';
import { attributeValues, isEmptyName } from '../../../src/pki/name.js';
import { isPasswordMac, readPasswordMac } from '../../../src/pki/password-mac.js';
import { signatureNamedBy } from '../../../src/pki/signature-algorithm.js';
import { verifySignature } from '../../../src/pki/signature.js';
import type { Envelope, Header } from './message.js';

const MAX_EXTRA_CERTS = 20;

/** The MAC of a verified request. Its answer takes the same parameters, and so the key already derived. */
export interface SharedMac {
  readonly algorithm: AlgorithmIdentifier;
  readonly keyId: Buffer | undefined;
  readonly secret: Buffer;
  compute(data: Buffer): Buffer;
}

/** The sender of a message, as its protection proves. */
export interface Sender extends Authenticated {
  readonly algorithms: readonly string[];
  readonly mac?: SharedMac;
  readonly certificate?: Certificate;
}

/** RFC 4210 §5.1.1. Clients that send no senderKID put the reference in their common name. */
function referenceOf({ senderKid, sender }: Header): string {
  if (senderKid?.length) return senderKid.toString();
  const reference = sender.name ? attributeValues(sender.name, COMMON_NAME).at(-1) : sender.value;
  if (reference === undefined) {
    throw new Refusal(
      'authentication-failed',
      "The message names no token. Put the token's reference in senderKID.",
    );
  }
  return reference;
}

/** RFC 4210 §5.1.3 */
@Injectable()
export class ProtectionVerifier {
  constructor(
    private readonly authenticator: Authenticator,
    private readonly settings: Settings,
  ) {}

  async verify(envelope: Envelope, arrival: Arrival): Promise<Sender> {
    const { protection, header } = envelope;
    const algorithm = header.protectionAlg;
    if (!algorithm && !protection) return { requester: ANONYMOUS, profile: undefined, algorithms: [] };
    if (!algorithm || !protection) {
      throw new Refusal(
        'authentication-failed',
        'The message must have both protectionAlg and protection, or neither.',
      );
    }
    return isPasswordMac(algorithm)
      ? this.verifyMac(envelope, algorithm, protection, arrival)
      : this.verifySigner(envelope, algorithm, protection, arrival);
  }

  private async verifyMac(
    { header, protectedPart }: Envelope,
    algorithm: AlgorithmIdentifier,
    protection: Buffer,
    arrival: Arrival,
  ): Promise<Sender> {
    const scheme = readPasswordMac(algorithm, this.settings.limits.macIterations);
    let mac: SharedMac | undefined;
    const authenticated = await this.authenticator.token(arrival, referenceOf(header), async (secret) => {
      const key = await scheme.deriveKey(secret);
      mac = { algorithm, keyId: header.senderKid, secret, compute: (data) => scheme.mac.compute(key, data) };
      return secretsEqual(mac.compute(protectedPart), protection);
    });
    return { ...authenticated, algorithms: scheme.algorithms, mac };
  }

  private async verifySigner(
    envelope: Envelope,
    identifier: AlgorithmIdentifier,
    protection: Buffer,
    arrival: Arrival,
  ): Promise<Sender> {
    const { header, protectedPart, extraCerts } = envelope;
    const algorithm = signatureNamedBy(identifier);
    const enclosed = extraCerts
      .slice(0, MAX_EXTRA_CERTS)
      .flatMap((node) => attempt(() => readCertificate(node)) ?? []);
    const { name } = header.sender;
    const hint = { subject: name && !isEmptyName(name) ? name : undefined, keyIdentifier: header.senderKid };
    const signer = await this.authenticator.signer(arrival, hint, enclosed, ({ publicKey }) =>
      verifySignature(algorithm, publicKey, protectedPart, protection),
    );
    return { ...signer, algorithms: [algorithm.digest] };
  }
}
