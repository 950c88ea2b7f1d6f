// RFC 8018 §5.2 and Appendix A.2
import { pbkdf2 } from 'node:crypto';
import { promisify } from 'node:util';
import { encodeAlgorithm, readAlgorithm, type AlgorithmIdentifier } from '../asn1/algorithm-identifier.js';
import * as der from '../asn1/der.js';
import { Tag } from '../asn1/tags.js';
import { limitExceeded, malformed, unsupportedAlgorithm } from '../errors.js';
import type { DigestName } from './digest.js';
import { HMAC_DIGESTS } from './mac.js';
import { publicRandomBytes } from './random.js';

export const PBKDF2 = '1.2.840.113549.1.5.12';
export const HMAC_SHA256 = '1.2.840.113549.2.9';

export interface Pbkdf2 {
  readonly salt: Buffer;
  readonly iterations: number;
  readonly keyLength?: number;
  readonly digest: DigestName;
}

export function readPbkdf2({ oid, parameters }: AlgorithmIdentifier, maxIterations: number): Pbkdf2 {
  if (oid !== PBKDF2 || !parameters)
    throw unsupportedAlgorithm(`The key derivation function ${oid} is not supported. Use PBKDF2.`);
  const fields = parameters.fields('PBKDF2 parameters');
  const salt = fields.next('salt').octets('salt');
  const iterations = fields.next('iteration count').bigint('iteration count');
  if (iterations < 1n) throw malformed('The PBKDF2 iteration count must be positive.');
  if (iterations > maxIterations)
    throw limitExceeded(`PBKDF2 asks for more than the limit of ${maxIterations} iterations.`);
  const keyLength = fields.optional(Tag.integer)?.number('key length');
  const prf = fields.optional();
  const digest = prf ? HMAC_DIGESTS[readAlgorithm(prf).oid] : 'sha1';
  if (!digest?.startsWith('sha'))
    throw unsupportedAlgorithm('PBKDF2 is supported only with HMAC over SHA-1 or SHA-2.');
  return { salt, iterations: Number(iterations), keyLength, digest };
}

/** Fresh parameters, and their AlgorithmIdentifier. */
export function newPbkdf2(iterations: number): Pbkdf2 & { der: Buffer } {
  const salt = publicRandomBytes(16);
  const prf = encodeAlgorithm(HMAC_SHA256, der.NULL);
  const parameters = der.sequence(der.octetString(salt), der.integer(iterations), prf);
  return { salt, iterations, digest: 'sha256', der: encodeAlgorithm(PBKDF2, parameters) };
}

export const derivePbkdf2 = (
  { salt, iterations, digest }: Pbkdf2,
  password: Buffer,
  length: number,
): Promise<Buffer> => promisify(pbkdf2)(password, salt, iterations, length, digest);
