import { encodeAlgorithm, readAlgorithm, type AlgorithmIdentifier } from '../asn1/algorithm-identifier.js';
import * as der from '../asn1/der.js';
import { malformed, unsupportedAlgorithm } from '../errors.js';
import { digestNamedBy, type DigestName } from './digest.js';
import { RSA_ENCRYPTION, type KeyType } from './public-key.js';

export interface SignatureAlgorithm {
  readonly scheme: KeyType;
  /** For EdDSA, which hashes by itself: the hash to use beside it (RFC 8419 §3.1). */
  readonly digest: DigestName;
  readonly saltLength?: number;
}

const RSASSA_PSS = '1.2.840.113549.1.1.10';
const MGF1 = '1.2.840.113549.1.1.8';
const ECDSA_WITH_SPECIFIED = '1.2.840.10045.4.3';

/** Where two rows mean the same, the first is the one that is sent. */
const ALGORITHMS: readonly (readonly [string, KeyType, DigestName])[] = [
  ['1.2.840.113549.1.1.2', 'rsa', 'md2'],
  ['1.3.14.7.2.3.1', 'rsa', 'md2'],
  ['1.2.840.113549.1.1.4', 'rsa', 'md5'],
  ['1.3.14.3.2.3', 'rsa', 'md5'],
  ['1.2.840.113549.1.1.5', 'rsa', 'sha1'],
  ['1.3.14.3.2.29', 'rsa', 'sha1'],
  ['1.3.36.3.3.1.2', 'rsa', 'ripemd160'],
  ['1.2.840.113549.1.1.14', 'rsa', 'sha224'],
  ['1.2.840.113549.1.1.11', 'rsa', 'sha256'],
  ['1.2.840.113549.1.1.12', 'rsa', 'sha384'],
  ['1.2.840.113549.1.1.13', 'rsa', 'sha512'],
  ['1.2.840.10045.4.1', 'ec', 'sha1'],
  ['1.2.840.10045.4.3.1', 'ec', 'sha224'],
  ['1.2.840.10045.4.3.2', 'ec', 'sha256'],
  ['1.2.840.10045.4.3.3', 'ec', 'sha384'],
  ['1.2.840.10045.4.3.4', 'ec', 'sha512'],
  ['1.2.840.10040.4.3', 'dsa', 'sha1'],
  ['2.16.840.1.101.3.4.3.1', 'dsa', 'sha224'],
  ['2.16.840.1.101.3.4.3.2', 'dsa', 'sha256'],
  ['1.3.101.112', 'ed25519', 'sha512'],
  ['1.3.101.113', 'ed448', 'sha512'],
];

export const signatureOidsWith = (digests: readonly string[]): string[] =>
  ALGORITHMS.filter(([, , digest]) => digests.includes(digest)).map(([oid]) => oid);

/** CMS may name just the key type, and the hash apart (RFC 3370 §3.2). */
const BARE_SCHEMES: Partial<Record<string, KeyType>> = {
  [RSA_ENCRYPTION]: 'rsa',
  '1.2.840.10045.2.1': 'ec',
  '1.2.840.10040.4.1': 'dsa',
};

/** RFC 4055 §3.1 */
function readPss({ parameters }: AlgorithmIdentifier): SignatureAlgorithm {
  const fields = parameters?.fields('RSA-PSS parameters');
  const hash = fields?.explicit(0);
  const maskNode = fields?.explicit(1);
  const saltLength = fields?.explicit(2)?.number('salt length') ?? 20;
  const digest = hash ? digestNamedBy(readAlgorithm(hash)) : 'sha1';
  const mask = maskNode && readAlgorithm(maskNode);
  const maskDigest = mask?.parameters ? digestNamedBy(readAlgorithm(mask.parameters)) : 'sha1';
  if ((mask && mask.oid !== MGF1) || maskDigest !== digest) {
    throw unsupportedAlgorithm('RSA-PSS is supported only with MGF1 over the hash of the signature.');
  }
  if (saltLength < 0) throw malformed('The RSA-PSS salt length is negative.');
  return { scheme: 'rsa-pss', digest, saltLength };
}

export function signatureNamedBy(
  identifier: AlgorithmIdentifier,
  separateDigest?: DigestName,
): SignatureAlgorithm {
  const { oid, parameters } = identifier;
  const known = ALGORITHMS.find(([candidate]) => candidate === oid);
  if (known) return { scheme: known[1], digest: known[2] };
  if (oid === RSASSA_PSS) return readPss(identifier);
  if (oid === ECDSA_WITH_SPECIFIED && parameters)
    return { scheme: 'ec', digest: digestNamedBy(readAlgorithm(parameters)) };
  const scheme = BARE_SCHEMES[oid];
  if (scheme && separateDigest) return { scheme, digest: separateDigest };
  throw unsupportedAlgorithm(
    `The signature algorithm ${oid} is not supported. Use SHA-256 with RSA or ECDSA.`,
  );
}

export function encodeSignatureAlgorithm({ scheme, digest }: SignatureAlgorithm): Buffer {
  const known = ALGORITHMS.find((row) => row[1] === scheme && row[2] === digest);
  if (!known)
    throw unsupportedAlgorithm(`Signing with a key of type ${scheme} and ${digest} is not supported.`);
  return encodeAlgorithm(known[0], scheme === 'rsa' && der.NULL);
}
