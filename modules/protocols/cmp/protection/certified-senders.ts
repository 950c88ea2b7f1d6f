import { Injectable } from '@nestjs/common';
import type { SignerHint } from '../../../../src/enrollment/certificates/certificate-finder.js';
import { Authenticator } from '../../../../src/enrollment/credentials/authenticator.js';
import { identify } from '../../../../src/enrollment/requester.js';
import { GatewayCredentials } from '../../../../src/issuers/gateway-credentials.js';
import { keyIdentifierOf, readCertificate, type Certificate } from '../../../../src/pki/certificate.js';
import { readAgreedMac } from '../../../../src/pki/crmf-agreement.js';
import { readCertReqMsg } from '../../../../src/pki/crmf.js';
import { secretsEqual } from '../../../../src/pki/digest.js';
import { attempt } from '../../../../src/pki/errors.js';
import { keyUsagesIn } from '../../../../src/pki/extensions.js';
import { sameGroup } from '../../../../src/pki/key-agreement.js';
import { isEmptyName } from '../../../../src/pki/name.js';
import { readPkcs10 } from '../../../../src/pki/pkcs10.js';
import { sameKey, type PublicKey } from '../../../../src/pki/public-key.js';
import { signatureNamedBy } from '../../../../src/pki/signature-algorithm.js';
import { verifySignature } from '../../../../src/pki/signature.js';
import type { Envelope, Header } from '../message.js';
import { FOLLOW_UPS, isRequestType, OLD_CONFIRMATIONS, type CmpPart } from '../parts.js';
import { answerVersion } from '../versions.js';
import { credentialOfKey, openerOf, type Claim, type Sender, type SharedMac } from './sender.js';

const MAX_EXTRA_CERTS = 20;
/** RFC 4210 Appendix D.4 has two requests in a message. */
const MAX_REQUESTED_KEYS = 2;

const enclosedIn = ({ extraCerts }: Envelope): Certificate[] =>
  extraCerts.slice(0, MAX_EXTRA_CERTS).flatMap((node) => attempt(() => readCertificate(node)) ?? []);

const hintOf = ({ sender: { name }, senderKid }: Header): SignerHint => ({
  subject: name && !isEmptyName(name) ? name : undefined,
  keyIdentifier: senderKid,
});

function requestedKeys(envelope: Envelope): PublicKey[] {
  const { type, content } = envelope.body();
  if (!isRequestType(type)) return [];
  if (type === 'p10cr') return [readPkcs10(content).publicKey];
  return content.children
    .slice(0, MAX_REQUESTED_KEYS)
    .flatMap((node) => readCertReqMsg(node).template.publicKey ?? []);
}

/** Signatures (RFC 4210 §5.1.3.3) and MACs under an agreed key (§5.1.3.2). */
@Injectable()
export class CertifiedSenders {
  constructor(
    private readonly authenticator: Authenticator,
    private readonly credentials: GatewayCredentials,
  ) {}

  async verifySignature(claim: Claim): Promise<Sender> {
    const { envelope, protection, arrival, isNested } = claim;
    const algorithm = signatureNamedBy(claim.algorithm);
    const algorithms = [algorithm.digest];
    const isSigner = (key: PublicKey): boolean =>
      attempt(() => verifySignature(algorithm, key, envelope.protectedPart, protection)) ?? false;

    const part = await this.partSignedFor(claim, isSigner);
    if (part) return { ...openerOf(part), algorithms };

    // The key that is to be certified proves nobody, whatever certificate of its own it comes with.
    let ownKey: PublicKey | undefined;
    const isAnonymous = (unknown?: Certificate): boolean => {
      const requested = attempt(() => requestedKeys(envelope)) ?? [];
      ownKey =
        unknown && (isNested || requested.some((key) => sameKey(key, unknown.publicKey)))
          ? unknown.publicKey
          : requested.find(isSigner);
      return ownKey !== undefined;
    };
    const signer = await this.authenticator.signer(
      arrival,
      hintOf(envelope.header),
      enclosedIn(envelope),
      ({ publicKey }) => isSigner(publicKey),
      isAnonymous,
    );
    const credential = ownKey ? credentialOfKey(ownKey) : identify(signer.requester).key;
    return { ...signer, credential, algorithms };
  }

  async verifyAgreedMac({ envelope, algorithm, protection, arrival }: Claim): Promise<Sender> {
    const scheme = readAgreedMac(algorithm);
    const ownKeys = await this.credentials.decryptionKeys();
    let mac: SharedMac | undefined;
    const verifies = ({ publicKey, extensions }: Certificate): boolean => {
      if (keyUsagesIn(extensions)?.includes('keyAgreement') === false) return false;
      mac = ownKeys
        .filter(({ certificate }) => sameGroup(certificate.publicKey, publicKey))
        .map(({ certificate, privateKey }) => ({
          algorithm,
          keyId: keyIdentifierOf(certificate),
          owner: certificate.subject,
          compute: scheme.between(privateKey, publicKey),
        }))
        .find(({ compute }) => secretsEqual(compute(envelope.protectedPart), protection));
      return mac !== undefined;
    };
    const sender = await this.authenticator.signer(
      arrival,
      hintOf(envelope.header),
      enclosedIn(envelope),
      verifies,
    );
    return { ...sender, credential: identify(sender.requester).key, algorithms: scheme.algorithms, mac };
  }

  /**
   * A later message may be signed with the key being certified: where the first one was, and to confirm
   * in version 1 (MailTrusT v2, table 6).
   */
  private async partSignedFor(
    { envelope, parts }: Claim,
    isSigner: (key: PublicKey) => boolean,
  ): Promise<CmpPart | undefined> {
    const type = attempt(() => envelope.body())?.type;
    if (!type || !FOLLOW_UPS.includes(type)) return undefined;
    const all = await parts();
    const mayConfirm =
      answerVersion(envelope.header.pvno).confirmsByProtection &&
      OLD_CONFIRMATIONS.includes(type) &&
      all.length === 1;
    return all.find((part) => {
      const key = part.state.requester === undefined ? undefined : part.publicKey();
      return key && (mayConfirm || part.state.protectedBy === credentialOfKey(key)) && isSigner(key);
    });
  }
}
