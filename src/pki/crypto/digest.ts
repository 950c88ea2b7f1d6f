import { hash, timingSafeEqual } from 'node:crypto';
import { encodeAlgorithm, type AlgorithmIdentifier } from '../asn1/algorithm-identifier.js';
import { unsupportedAlgorithm } from '../errors.js';
import { md2 } from './md2.js';

/** Keyed by the names that node:crypto uses. */
export const DIGEST_OIDS = {
  md2: '1.2.840.113549.2.2',
  md5: '1.2.840.113549.2.5',
  sha1: '1.3.14.3.2.26',
  ripemd160: '1.3.36.3.2.1',
  sha224: '2.16.840.1.101.3.4.2.4',
  sha256: '2.16.840.1.101.3.4.2.1',
  sha384: '2.16.840.1.101.3.4.2.2',
  sha512: '2.16.840.1.101.3.4.2.3',
} as const;

export type DigestName = keyof typeof DIGEST_OIDS;

const BY_OID = new Map<string, DigestName>(
  Object.entries(DIGEST_OIDS).map(([name, oid]) => [oid, name as DigestName]),
);

export function digestNamedBy({ oid }: AlgorithmIdentifier): DigestName {
  const name = BY_OID.get(oid);
  if (!name) throw unsupportedAlgorithm(`The hash algorithm ${oid} is not supported. Use SHA-256.`);
  return name;
}

export const encodeDigestAlgorithm = (name: DigestName): Buffer => encodeAlgorithm(DIGEST_OIDS[name]);

export const digest = (name: DigestName, data: Buffer): Buffer =>
  name === 'md2' ? md2(data) : hash(name, data, 'buffer');

export const sha256 = (data: Buffer): Buffer => digest('sha256', data);

/** Compares secrets, MACs and hashes in constant time. */
export const secretsEqual = (a: Buffer, b: Buffer): boolean => a.length === b.length && timingSafeEqual(a, b);
