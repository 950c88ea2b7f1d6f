import { Injectable } from '@nestjs/common';
import type { SignerHint } from '#enrollment/certificates/certificate-finder.js';
import { Authenticator } from '#enrollment/credentials/authenticator.js';
import { identify } from '#enrollment/requester.js';
import { GatewayKeys } from '#issuers/gateway-keys.js';
import { readAgreedMac } from '#pki/crmf/agreement.js';
import { readCertReqMsg } from '#pki/crmf/crmf.js';
import { secretsEqual } from '#pki/crypto/digest.js';
import { sameGroup } from '#pki/crypto/key-agreement.js';
import { sameKey, type PublicKey } from '#pki/crypto/public-key.js';
import { signatureNamedBy } from '#pki/crypto/signature-algorithm.js';
import { verifySignature } from '#pki/crypto/signature.js';
import { readPkcs10 } from '#pki/csr/pkcs10.js';
import { attempt } from '#pki/errors.js';
import { keyIdentifierOf, readCertificate, type Certificate } from '#pki/x509/certificate.js';
import { keyUsagesIn } from '#pki/x509/extensions.js';
import { isEmptyName } from '#pki/x509/name.js';
import type { Envelope, Header } from '../format/message.js';
import { answerVersion } from '../format/versions.js';
import { FOLLOW_UPS, isRequestType, OLD_CONFIRMATIONS, type CmpPart } from '../transaction/parts.js';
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
    private readonly gatewayKeys: GatewayKeys,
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
    const ownKeys = await this.gatewayKeys.decryptionKeys();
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
