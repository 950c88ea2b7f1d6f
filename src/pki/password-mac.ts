import { pbkdf2 } from 'node:crypto';
import { promisify } from 'node:util';
import { readAlgorithm, type AlgorithmIdentifier } from './algorithm-identifier.js';
import type { Asn1, Fields } from './asn1.js';
import { digestNamedBy } from './digest.js';
import { limitExceeded, malformed, unsupportedAlgorithm } from './errors.js';
import { iteratedHash } from './iterated-hash.js';
import { fitKey, HMAC_DIGESTS, macNamedBy, type MacAlgorithm } from './mac.js';
import { Tag } from './tags.js';

export const PASSWORD_BASED_MAC = '1.2.840.113533.7.66.13';
export const PBMAC1 = '1.2.840.113549.1.5.14';
const PBKDF2 = '1.2.840.113549.1.5.12';
const MAX_KEY_BYTES = 128;

/** A MAC whose key is derived from a shared secret. */
export interface PasswordMac {
  readonly mac: MacAlgorithm;
  /** The names of the algorithms in use, for the record and for policy. */
  readonly algorithms: readonly string[];
  deriveKey(secret: Buffer): Promise<Buffer>;
}

function readIterations(node: Asn1, limit: number): number {
  const count = node.bigint('iteration count');
  if (count < 1n) throw malformed('The MAC iteration count must be positive.');
  if (count > limit) throw limitExceeded(`The MAC asks for more than the limit of ${limit} iterations.`);
  return Number(count);
}

/** RFC 4210 §5.1.3.1, RFC 4211 §4.4 */
function readPbm(fields: Fields, maxIterations: number): PasswordMac {
  const salt = fields.next('salt').octets('salt');
  const hash = digestNamedBy(readAlgorithm(fields.next('one-way function')));
  const iterations = readIterations(fields.next('iteration count'), maxIterations);
  const mac = macNamedBy(readAlgorithm(fields.next('MAC algorithm')));
  if (hash === 'md2') throw unsupportedAlgorithm('MD2 is not supported inside a MAC. Use SHA-256.');
  return {
    mac,
    algorithms: [hash === 'md5' || hash === 'ripemd160' ? hash : `pbm-${hash}`, mac.name],
    deriveKey: async (secret) =>
      fitKey(await iteratedHash(hash, Buffer.concat([secret, salt]), iterations), hash, mac.keyLength),
  };
}

/** RFC 8018 §7.1 and Appendix A.2 */
function readPbmac1(fields: Fields, maxIterations: number): PasswordMac {
  const derivation = readAlgorithm(fields.next('key derivation function'));
  const mac = macNamedBy(readAlgorithm(fields.next('MAC algorithm')));
  if (derivation.oid !== PBKDF2 || !derivation.parameters)
    throw unsupportedAlgorithm('PBMAC1 is supported only with PBKDF2.');
  const parameters = derivation.parameters.fields('PBKDF2 parameters');
  const salt = parameters.next('salt').octets('salt');
  const iterations = readIterations(parameters.next('iteration count'), maxIterations);
  const stated = parameters.optional(Tag.integer)?.number('key length');
  const prf = parameters.optional();
  const hash = prf ? HMAC_DIGESTS[readAlgorithm(prf).oid] : 'sha1';
  if (!hash?.startsWith('sha'))
    throw unsupportedAlgorithm('PBKDF2 is supported only with HMAC over SHA-1 or SHA-2.');
  const length = mac.keyLength ?? stated ?? mac.compute(Buffer.of(0), Buffer.of()).length;
  // The sender picks the length, and a short key could be guessed without knowing the secret.
  if (length < (mac.keyLength ?? 16))
    throw unsupportedAlgorithm('The PBMAC1 key must have at least 16 bytes.');
  if (length > MAX_KEY_BYTES && length > maxDerivedBytes(iterations, maxIterations)) {
    throw limitExceeded(
      `A PBMAC1 key of ${length} bytes takes more than the limit of ${maxIterations} iterations.`,
    );
  }
  return {
    mac,
    algorithms: [`pbkdf2-${hash}`, mac.name],
    deriveKey: (secret) => promisify(pbkdf2)(secret, salt, iterations, length, hash),
  };
}

/** PBKDF2 repeats its iterations for every block of output, of which the smallest has 20 bytes. */
const maxDerivedBytes = (iterations: number, maxIterations: number): number =>
  Math.min(4096, (20 * maxIterations) / iterations);

const READERS: Partial<Record<string, typeof readPbm>> = {
  [PASSWORD_BASED_MAC]: readPbm,
  [PBMAC1]: readPbmac1,
};

export const isPasswordMac = ({ oid }: AlgorithmIdentifier): boolean => oid in READERS;

export function readPasswordMac(
  { oid, parameters }: AlgorithmIdentifier,
  maxIterations: number,
): PasswordMac {
  const read = READERS[oid];
  if (!read) throw unsupportedAlgorithm(`${oid} is not a password-based MAC.`);
  if (!parameters) throw malformed('The password-based MAC lacks its parameters.');
  return read(parameters.fields('MAC parameters'), maxIterations);
}
