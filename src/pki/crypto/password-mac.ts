import { readAlgorithm, type AlgorithmIdentifier } from '../asn1/algorithm-identifier.js';
import type { Asn1, Fields } from '../asn1/asn1.js';
import { limitExceeded, malformed, unsupportedAlgorithm } from '../errors.js';
import { digest, digestNamedBy } from './digest.js';
import { iteratedHash } from './iterated-hash.js';
import { fitKey, macNamedBy, type MacAlgorithm } from './mac.js';
import { derivePbkdf2, PBKDF2, readPbkdf2 } from './pbkdf2.js';

export const PASSWORD_BASED_MAC = '1.2.840.113533.7.66.13';
export const PBMAC1 = '1.2.840.113549.1.5.14';
const PBES2 = '1.2.840.113549.1.5.13';
/** PBKDF2 repeats its iterations for every block of the key. This many blocks are allowed at the full limit. */
const BLOCKS_AT_LIMIT = 7;
/** What the Siemens client asks for, at 10,000 iterations. */
const MAX_KEY_BYTES = 4096;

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
  const stated = readAlgorithm(fields.next('key derivation function'));
  // Bouncy Castle 1.72 puts the parameters of PBKDF2 under the OID of PBES2.
  const derivation = readPbkdf2(stated.oid === PBES2 ? { ...stated, oid: PBKDF2 } : stated, maxIterations);
  const mac = macNamedBy(readAlgorithm(fields.next('MAC algorithm')));
  const length = mac.keyLength ?? derivation.keyLength ?? mac.compute(Buffer.of(0), Buffer.of()).length;
  // The sender picks the length, and a short key could be guessed without knowing the secret.
  if (length < (mac.keyLength ?? 16))
    throw unsupportedAlgorithm('The PBMAC1 key must have at least 16 bytes.');
  const blocks = Math.ceil(length / digest(derivation.digest, Buffer.of()).length);
  if (length > MAX_KEY_BYTES || blocks * derivation.iterations > BLOCKS_AT_LIMIT * maxIterations) {
    throw limitExceeded(
      `A PBMAC1 key of ${length} bytes takes more than the limit of ${maxIterations} iterations.`,
    );
  }
  return {
    mac,
    algorithms: [`pbkdf2-${derivation.digest}`, mac.name],
    deriveKey: (secret) => derivePbkdf2(derivation, secret, length),
  };
}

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
