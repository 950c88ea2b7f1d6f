import { constants, publicDecrypt, sign, verify, type KeyObject } from 'node:crypto';
import { promisify } from 'node:util';
import { encodeAlgorithm, readAlgorithm, type AlgorithmIdentifier } from '../asn1/algorithm-identifier.js';
import type { Asn1 } from '../asn1/asn1.js';
import * as der from '../asn1/der.js';
import { malformed } from '../errors.js';
import { digest, DIGEST_OIDS, type DigestName } from './digest.js';
import { publicKeyOf, toKeyObject, type PublicKey } from './public-key.js';
import {
  encodeSignatureAlgorithm,
  signatureNamedBy,
  type SignatureAlgorithm,
} from './signature-algorithm.js';

/** Bytes as received, and the signature over them. */
export interface Signed {
  readonly signedBytes: Buffer;
  readonly signatureAlgorithm: AlgorithmIdentifier;
  readonly signature: Buffer;
}

/** A private key, wherever it is kept. */
export interface Signer {
  readonly publicKey: PublicKey;
  readonly algorithm: SignatureAlgorithm;
  /** The encoded AlgorithmIdentifier. */
  readonly algorithmDer: Buffer;
  sign(data: Buffer): Promise<Buffer>;
}

const hashArgument = ({ scheme, digest }: SignatureAlgorithm): string | null =>
  scheme.startsWith('ed') ? null : digest;

/** RFC 8017 §9.2 */
export const encodeDigestInfo = (name: DigestName, data: Buffer): Buffer =>
  der.sequence(encodeAlgorithm(DIGEST_OIDS[name], der.NULL), der.octetString(digest(name, data)));

/** MD2 takes half a second for a megabyte, and one message may be tried under many keys. */
const md2Infos = new WeakMap<Buffer, Buffer>();

function md2InfoOf(data: Buffer): Buffer {
  const info = md2Infos.get(data) ?? encodeDigestInfo('md2', data);
  md2Infos.set(data, info);
  return info;
}

export interface VerificationOptions {
  readonly hash: string | null;
  readonly padding: number | undefined;
  readonly saltLength: number | undefined;
}

export const verificationOptions = (algorithm: SignatureAlgorithm): VerificationOptions => ({
  hash: hashArgument(algorithm),
  padding: algorithm.scheme === 'rsa-pss' ? constants.RSA_PKCS1_PSS_PADDING : undefined,
  saltLength: algorithm.saltLength,
});

export const fitsKey = ({ scheme }: SignatureAlgorithm, key: PublicKey): boolean =>
  scheme === key.type || (scheme === 'rsa-pss' && key.type === 'rsa');

export function verifySignature(
  algorithm: SignatureAlgorithm,
  key: PublicKey,
  data: Buffer,
  signature: Buffer,
): boolean {
  const keyObject = toKeyObject(key);
  if (!fitsKey(algorithm, key)) return false;
  const { hash, ...options } = verificationOptions(algorithm);
  try {
    if (algorithm.digest === 'md2' && algorithm.scheme === 'rsa') {
      return publicDecrypt(keyObject, signature).equals(md2InfoOf(data));
    }
    return verify(hash, data, { key: keyObject, ...options }, signature);
  } catch {
    // OpenSSL throws for some malformed signatures and returns false for others.
    return false;
  }
}

export const isSignedBy = (signed: Signed, key: PublicKey): boolean =>
  verifySignature(signatureNamedBy(signed.signatureAlgorithm), key, signed.signedBytes, signed.signature);

/** The frame that certificates, CRLs and PKCS#10 requests share. */
export function readSigned(node: Asn1, what: string): { content: Asn1; signed: Signed } {
  const fields = node.fields(what);
  const content = fields.next('content');
  const signatureAlgorithm = readAlgorithm(fields.next('signature algorithm'));
  const signature = fields.next('signature').bits(`signature of the ${what}`);
  fields.end();
  if (content.children.length === 0) throw malformed(`The ${what} is empty.`);
  return { content, signed: { signedBytes: content.bytes, signatureAlgorithm, signature } };
}

export async function encodeSigned(content: Buffer, signer: Signer): Promise<Buffer> {
  return der.sequence(content, signer.algorithmDer, der.bitString(await signer.sign(content)));
}

/** The hash that matches the key's strength. */
export function digestFor(key: PublicKey): DigestName {
  if (key.type.startsWith('ed') || key.curve === 'P-521') return 'sha512';
  return key.curve === 'P-384' ? 'sha384' : 'sha256';
}

const signInThreadPool = promisify(sign);

export function createSigner(privateKey: KeyObject, digestName?: DigestName): Signer {
  const publicKey = publicKeyOf(privateKey);
  const algorithm = { scheme: publicKey.type, digest: digestName ?? digestFor(publicKey) };
  const hash = hashArgument(algorithm);
  return {
    publicKey,
    algorithm,
    algorithmDer: encodeSignatureAlgorithm(algorithm),
    // A P-256 signature takes less time than waking a thread.
    sign: async (data) =>
      publicKey.curve === 'P-256' ? sign(hash, data, privateKey) : signInThreadPool(hash, data, privateKey),
  };
}
