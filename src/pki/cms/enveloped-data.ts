import { readAlgorithm, type AlgorithmIdentifier } from '../asn1/algorithm-identifier.js';
import type { Asn1 } from '../asn1/asn1.js';
import * as der from '../asn1/der.js';
import {
  CIPHERS,
  decryptContent,
  encodeCipher,
  encryptContent,
  generateCipherKey,
  readCipher,
  withRandomIv,
  type Cipher,
} from '../crypto/cipher.js';
import {
  encodeRecipient,
  readRecipients,
  recoverKey,
  type Recipient,
  type RecipientInfo,
  type RecipientKey,
} from './recipients.js';

/** RFC 5652 §6.1 */
export interface EnvelopedData {
  readonly recipients: readonly RecipientInfo[];
  readonly contentType: string;
  readonly algorithm: AlgorithmIdentifier;
  readonly ciphertext: Buffer;
}

/** Takes the content of a ContentInfo, or the implicitly tagged form that CRMF uses. */
export function readEnvelopedData(node: Asn1): EnvelopedData {
  const fields = node.fields('EnvelopedData');
  fields.next('version');
  fields.tagged(0);
  const recipients = readRecipients(fields.next('recipients'));
  const encrypted = fields.next('encrypted content').fields('EncryptedContentInfo');
  return {
    recipients,
    contentType: encrypted.next('content type').oid('content type'),
    algorithm: readAlgorithm(encrypted.next('cipher')),
    ciphertext: encrypted.next('encrypted content').octets('encrypted content'),
  };
}

/** `read` gets the plaintext. Whatever it throws becomes the error that a wrong key gives. */
export function openEnvelope<T>(
  envelope: EnvelopedData,
  keys: readonly RecipientKey[],
  read: (content: Buffer) => T,
): T {
  const algorithm = readCipher(envelope.algorithm);
  const key = recoverKey(envelope.recipients, keys, algorithm.cipher.keyLength);
  return decryptContent(algorithm, key, envelope.ciphertext, read);
}

/** The bare EnvelopedData, without a ContentInfo around it. */
export async function buildEnvelopedData(
  type: string,
  content: Buffer,
  recipient: Recipient,
  cipher: Cipher = CIPHERS.aes256,
  key: Buffer = generateCipherKey(cipher),
): Promise<Buffer> {
  const algorithm = withRandomIv(cipher);
  const { info, version } = await encodeRecipient(recipient, key, cipher);
  const ciphertext = der.implicit(0, der.octetString(encryptContent(algorithm, key, content)));
  return der.sequence(
    der.integer(version),
    der.setOf([info]),
    der.sequence(der.oid(type), encodeCipher(algorithm), ciphertext),
  );
}
