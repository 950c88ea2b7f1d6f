// EncryptedValue and EncryptedKey (RFC 4211 §2, §6.4), and the private keys inside them.
import { readAlgorithm } from '../asn1/algorithm-identifier.js';
import { Asn1 } from '../asn1/asn1.js';
import * as der from '../asn1/der.js';
import { Tag } from '../asn1/tags.js';
import { openEnvelope, readEnvelopedData } from '../cms/enveloped-data.js';
import type { RecipientKey } from '../cms/recipients.js';
import {
  decryptContent,
  encodeCipher,
  encryptContent,
  readCipher,
  UNDECRYPTABLE,
  withRandomIv,
  type Cipher,
} from '../crypto/cipher.js';
import { isKeyPair } from '../crypto/key-pair.js';
import { decryptKey, encryptKey, PKCS1, readKeyTransport } from '../crypto/key-transport.js';
import type { PublicKey } from '../crypto/public-key.js';
import { attempt, malformed, unsupportedAlgorithm } from '../errors.js';
import { readGeneralName, type GeneralName } from '../x509/general-name.js';

/** Encrypted content whose frame has been read. */
export interface Encrypted {
  /** The cipher's name, for the record and for policy. */
  readonly cipher: string;
  /** Whatever `read` throws looks like a wrong key, so that the result is no oracle. */
  open<T extends object>(keys: readonly RecipientKey[], read: (content: Buffer) => T): T | undefined;
}

/** With PKCS#1 v1.5 key transport. `intendedAlgorithm` is that of a private key inside. */
export function encodeEncryptedValue(
  content: Buffer,
  recipient: PublicKey,
  { cipher, key }: { cipher: Cipher; key: Buffer },
  intendedAlgorithm?: Buffer,
): Buffer {
  const algorithm = withRandomIv(cipher);
  const transport = encryptKey(recipient, key);
  return der.sequence(
    der.implicit(0, intendedAlgorithm),
    der.implicit(1, encodeCipher(algorithm)),
    der.implicit(2, der.bitString(transport.encryptedKey)),
    der.implicit(3, transport.algorithm),
    der.bitString(encryptContent(algorithm, key, content)),
  );
}

function readEncryptedValue(node: Asn1): Encrypted {
  const fields = node.fields('EncryptedValue');
  fields.tagged(0);
  const symmetric = fields.tagged(1);
  const encryptedKey = fields.tagged(2)?.bits('encSymmKey');
  const keyAlgorithm = fields.tagged(3);
  fields.tagged(4);
  const ciphertext = fields.next('encValue').bits('encValue');
  if (!symmetric || !encryptedKey) {
    throw unsupportedAlgorithm(
      "An EncryptedValue needs symmAlg, and in encSymmKey a key encrypted to the gateway's RSA key.",
    );
  }
  const algorithm = readCipher(readAlgorithm(symmetric));
  const transport = keyAlgorithm ? readKeyTransport(readAlgorithm(keyAlgorithm)) : PKCS1;
  return {
    cipher: algorithm.cipher.name,
    // It does not name its recipient, so every RSA key is tried.
    open: (keys, read) =>
      keys
        .filter(({ privateKey }) => privateKey.asymmetricKeyType === 'rsa')
        .map(({ privateKey }) => decryptKey(privateKey, encryptedKey, transport, algorithm.cipher.keyLength))
        .map((key) => attempt(() => decryptContent(algorithm, key, ciphertext, read)))
        .find((result) => result !== undefined),
  };
}

/** An EncryptedValue, or an EnvelopedData under any implicit tag. */
export function readEncryptedKey(node: Asn1): Encrypted {
  if (node.tag === Tag.sequence) return readEncryptedValue(node);
  const envelope = readEnvelopedData(node.children.length === 1 ? node.inner('EnvelopedData') : node);
  return {
    cipher: readCipher(envelope.algorithm).cipher.name,
    open: (keys, read) => attempt(() => openEnvelope(envelope, keys, read)),
  };
}

/**
 * The PKCS#8 of `publicKey`, sent bare or as EncKeyWithID (§4.2.1), and otherwise undefined. Every check
 * fails alike and no field goes unchecked, or a stranger could use the ciphertext as a padding oracle.
 */
export function openPrivateKey(
  encrypted: Encrypted,
  keys: readonly RecipientKey[],
  publicKey: PublicKey,
  isOwner: (identifier: GeneralName | string) => boolean,
): Buffer | undefined {
  return encrypted.open(keys, (content) => {
    const node = Asn1.parse(content, 'private key');
    const [key, owner, stray] = node.children[0]?.tag === Tag.sequence ? node.children : [node];
    const identifier =
      owner?.tag === Tag.utf8String ? owner.text('identifier') : owner && readGeneralName(owner);
    if (
      !key ||
      stray ||
      !isKeyPair(key.bytes, publicKey) ||
      (identifier !== undefined && !isOwner(identifier))
    )
      throw malformed(UNDECRYPTABLE);
    return key.bytes;
  });
}
