// RecipientInfos (RFC 5652 §6.2): how the key of a message reaches those who may open it.
import type { KeyObject } from 'node:crypto';
import { encodeAlgorithm, readAlgorithm, type AlgorithmIdentifier } from '../asn1/algorithm-identifier.js';
import type { Asn1 } from '../asn1/asn1.js';
import * as der from '../asn1/der.js';
import { Tag } from '../asn1/tags.js';
import type { Cipher } from '../crypto/cipher.js';
import { generateKeyFor, inGroupOf, sharedSecret } from '../crypto/key-agreement.js';
import { decryptKey, encryptKey, readKeyTransport } from '../crypto/key-transport.js';
import { publicKeyOf, type PublicKey } from '../crypto/public-key.js';
import { malformed, unsupportedAlgorithm } from '../errors.js';
import type { Certificate } from '../x509/certificate.js';
import { KEY_WRAPS, readAgreementScheme, schemeFor, unwrapAgreed, wrapAgreed } from './agreed-key.js';
import {
  encodeIdentifier,
  encodeIssuerAndSerial,
  identifies,
  readIdentifier,
  readIssuerAndSerial,
  type CmsIdentifier,
} from './identifier.js';
import {
  encodePasswordRecipient,
  readPasswordRecipient,
  type PasswordRecipient,
} from './password-recipient.js';

interface KeyRecipient {
  readonly kind: 'transport' | 'agreement';
  readonly identifier: CmsIdentifier;
  readonly algorithm: AlgorithmIdentifier;
  readonly encryptedKey: Buffer;
  /** The sender's ephemeral public value. Absent where a certificate stands in its place. */
  readonly originator?: Buffer;
  readonly ukm?: Buffer;
}

export type RecipientInfo = KeyRecipient | PasswordRecipient;

/** To whom a message is encrypted. The type of the key decides between transport and agreement. */
export type Recipient =
  { readonly publicKey: PublicKey; readonly identifier: CmsIdentifier } | { readonly password: Buffer };

/** A key without a certificate is tried on the first recipient that is named by key. */
export interface RecipientKey {
  readonly privateKey: KeyObject;
  readonly certificate?: Certificate;
}

function readTransport(node: Asn1): KeyRecipient {
  const fields = node.fields('KeyTransRecipientInfo');
  fields.next('version');
  return {
    kind: 'transport',
    identifier: readIdentifier(fields.next('recipient')),
    algorithm: readAlgorithm(fields.next('key encryption algorithm')),
    encryptedKey: fields.next('encrypted key').octets('encrypted key'),
  };
}

function readAgreement(node: Asn1): KeyRecipient[] {
  const fields = node.fields('KeyAgreeRecipientInfo');
  fields.next('version');
  const sender = fields.next('originator').inner('originator');
  const originator = sender.contextTag === 1 ? sender.children[1]?.bits('originator key') : undefined;
  const ukm = fields.explicit(1)?.octets('user keying material');
  const algorithm = readAlgorithm(fields.next('key encryption algorithm'));
  return fields
    .next('encrypted keys')
    .items('encrypted key list')
    .map((item) => {
      const entry = item.fields('RecipientEncryptedKey');
      const byKey = entry.tagged(0)?.fields('RecipientKeyIdentifier');
      const identifier =
        byKey?.next('key identifier').octets('key identifier') ??
        readIssuerAndSerial(entry.next('recipient'));
      const encryptedKey = entry.next('encrypted key').octets('encrypted key');
      return { kind: 'agreement', identifier, algorithm, encryptedKey, originator, ukm };
    });
}

/** Recipients of other kinds are someone else's, and are passed over (§6.2). */
export const readRecipients = (node: Asn1): RecipientInfo[] =>
  node.items('recipient list').flatMap((item): RecipientInfo[] => {
    if (item.tag === Tag.sequence) return [readTransport(item)];
    if (item.contextTag === 1) return readAgreement(item);
    return item.contextTag === 3 ? [readPasswordRecipient(item)] : [];
  });

function recover(info: KeyRecipient, privateKey: KeyObject, keyLength: number | undefined): Buffer {
  if (info.kind === 'transport')
    return decryptKey(privateKey, info.encryptedKey, readKeyTransport(info.algorithm), keyLength);
  const scheme = readAgreementScheme(info.algorithm, info.ukm);
  if (!info.originator) throw unsupportedAlgorithm('Key agreement is supported only with an ephemeral key.');
  const secret = sharedSecret(privateKey, inGroupOf(publicKeyOf(privateKey), info.originator));
  return unwrapAgreed(scheme, secret, info.encryptedKey);
}

/** The message's key, or a substitute where it does not decrypt. Only one recipient is ever tried. */
export function recoverKey(
  recipients: readonly RecipientInfo[],
  keys: readonly RecipientKey[],
  keyLength?: number,
): Buffer {
  for (const info of recipients) {
    if (info.kind === 'password') continue;
    const key = keys.find(({ certificate }) => !certificate || identifies(info.identifier, certificate));
    if (key) return recover(info, key.privateKey, keyLength);
  }
  throw malformed('The message is encrypted to a certificate whose key is not here.');
}

/** The wrap has the strength of the cipher; with 3DES it is the one that old software knows. */
function wrapFor(cipher: Cipher): (typeof KEY_WRAPS)[keyof typeof KEY_WRAPS] {
  if (cipher.name === '3des') return KEY_WRAPS.tripleDes;
  return cipher.keyLength === 16 ? KEY_WRAPS.aes128 : KEY_WRAPS.aes256;
}

function encodeAgreement(
  publicKey: PublicKey,
  identifier: CmsIdentifier,
  key: Buffer,
  cipher: Cipher,
): Buffer {
  const ephemeral = generateKeyFor(publicKey);
  const scheme = schemeFor(publicKey, wrapFor(cipher));
  const originator = der.sequence(
    encodeAlgorithm(publicKey.algorithm),
    der.bitString(publicKeyOf(ephemeral).value),
  );
  const recipient = Buffer.isBuffer(identifier)
    ? der.implicit(0, der.sequence(der.octetString(identifier)))
    : encodeIssuerAndSerial(identifier);
  const wrapped = wrapAgreed(scheme, sharedSecret(ephemeral, publicKey), key);
  const info = der.sequence(
    der.integer(3),
    der.explicit(0, der.implicit(1, originator)),
    encodeAlgorithm(scheme.oid, scheme.wrapDer),
    der.sequence(der.sequence(recipient, der.octetString(wrapped))),
  );
  return der.implicit(1, info);
}

/** One RecipientInfo, and the version that it gives an EnvelopedData (§6.1). */
export async function encodeRecipient(
  recipient: Recipient,
  key: Buffer,
  cipher: Cipher,
): Promise<{ info: Buffer; version: number }> {
  if ('password' in recipient)
    return { info: await encodePasswordRecipient(recipient.password, key), version: 3 };
  const { publicKey, identifier } = recipient;
  if (publicKey.type !== 'rsa')
    return { info: encodeAgreement(publicKey, identifier, key, cipher), version: 2 };
  const { algorithm, encryptedKey } = encryptKey(publicKey, key);
  const version = Buffer.isBuffer(identifier) ? 2 : 0;
  const info = der.sequence(
    der.integer(version),
    encodeIdentifier(identifier),
    algorithm,
    der.octetString(encryptedKey),
  );
  return { info, version };
}
