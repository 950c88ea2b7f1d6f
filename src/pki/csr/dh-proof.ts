// Proofs of possession that stand in place of a signature, for keys that only agree (RFC 2875, RFC 6955).
import { checkPrime, createHmac, type KeyObject } from 'node:crypto';
import { promisify } from 'node:util';
import { Asn1 } from '../asn1/asn1.js';
import { Tag } from '../asn1/tags.js';
import { isNamedBy, readIssuerAndSerial } from '../cms/identifier.js';
import { modInverse, modPow, toBigInt } from '../crypto/big-numbers.js';
import { digest, secretsEqual, type DigestName } from '../crypto/digest.js';
import { sameGroup, sharedSecret } from '../crypto/key-agreement.js';
import { groupNumbers, publicNumber, type PublicKey } from '../crypto/public-key.js';
import type { Signed } from '../crypto/signature.js';
import { findWeakness } from '../crypto/weak-keys.js';
import { limitExceeded, malformed, PkiError, unsupportedAlgorithm } from '../errors.js';
import type { Certificate } from '../x509/certificate.js';
import type { Name } from '../x509/name.js';
import type { Possession } from './possession.js';

/** The sender chooses the group, and testing a larger prime takes seconds. */
const MAX_PRIME_BITS = 3072;
const MAX_WAITING_TESTS = 8;
const MAX_ANONYMOUS_KEYS = 2;

type Algorithms = Partial<Record<string, DigestName>>;
const underIdAlg = (arcs: Record<number, DigestName>): Algorithms =>
  Object.fromEntries(Object.entries(arcs).map(([arc, hash]) => [`1.3.6.1.5.5.7.6.${arc}`, hash]));

/** RFC 6955 §4.1 for DH, §6.1 for curves. */
const STATIC = {
  ...underIdAlg({ 3: 'sha1', 15: 'sha224', 16: 'sha256', 17: 'sha384', 18: 'sha512' }),
  ...underIdAlg({ 25: 'sha224', 26: 'sha256', 27: 'sha384', 28: 'sha512' }),
};
/** RFC 6955 §5.4 */
const DISCRETE_LOG = underIdAlg({ 4: 'sha1', 5: 'sha224', 6: 'sha256', 7: 'sha384', 8: 'sha512' });

export interface DhProof extends Signed {
  readonly publicKey: PublicKey;
  readonly subject?: Name;
}

/** A key that a static proof may be made for. */
interface Verifier {
  readonly certificate: Pick<Certificate, 'issuer' | 'serial' | 'subject' | 'publicKey'>;
  readonly privateKey: KeyObject;
}

/** RFC 2875 §3 */
function verifyStatic(proof: DhProof, hash: DigestName, verifiers: readonly Verifier[]): boolean {
  const fields = Asn1.parse(proof.signature, 'static DH proof').fields('static DH proof');
  const idNode = fields.optional(Tag.sequence);
  const named = idNode && readIssuerAndSerial(idNode);
  const mac = fields.next('MAC').octets('MAC');
  const candidates = verifiers.filter(
    ({ certificate }) =>
      (!named || isNamedBy(named, certificate)) && sameGroup(certificate.publicKey, proof.publicKey),
  );
  if (candidates.length === 0)
    throw malformed("The static DH proof was not made for one of this gateway's key agreement certificates.");
  return candidates.some(({ certificate: { subject, issuer }, privateKey }) => {
    const secret = sharedSecret(privateKey, proof.publicKey);
    const verifiesBetween = (leading: Name, trailing: Name): boolean => {
      const key = digest(hash, Buffer.concat([leading.der, secret, trailing.der]));
      return secretsEqual(createHmac(hash, key).update(proof.signedBytes).digest(), mac);
    };
    // The example of RFC 2875 takes other names than its text does. RFC 6955 sides with the text.
    return verifiesBetween(subject, issuer) || (!!proof.subject && verifiesBetween(proof.subject, subject));
  });
}

/** RFC 2875 §4.1. As in its example, L is the number of bits in q. */
function expandDigest(hash: DigestName, data: Buffer, order: bigint): bigint {
  const length = order.toString(2).length;
  let expanded = digest(hash, data);
  const hashBits = expanded.length * 8;
  if (length < hashBits) throw malformed('The DH subgroup is smaller than the hash of the proof.');
  if (length === hashBits) return toBigInt(expanded);
  for (let round = 0; round < Math.floor(length / hashBits); round++)
    expanded = Buffer.concat([expanded, digest(hash, expanded)]);
  return toBigInt(expanded) >> BigInt(expanded.length * 8 - (length - 1));
}

let primalityTests: Promise<unknown> = Promise.resolve();
let waitingTests = 0;

/** One at a time and few in line, so that strangers' groups can hold up neither the thread pool nor other messages. */
function isPrime(candidate: bigint): Promise<boolean> {
  if (waitingTests >= MAX_WAITING_TESTS)
    throw limitExceeded('Too many discrete logarithm proofs are being checked. Try again later.');
  waitingTests++;
  const test = primalityTests
    .then(() => promisify<bigint, boolean>(checkPrime)(candidate))
    .finally(() => waitingTests--);
  primalityTests = test.catch(() => undefined);
  return test;
}

/** RFC 2875 §4.3, with the costly steps last. */
async function verifyDiscreteLog(
  { publicKey, signedBytes, signature }: DhProof,
  hash: DigestName,
): Promise<boolean> {
  const group = publicKey.type === 'dh' ? groupNumbers(publicKey) : undefined;
  if (!group?.order) throw malformed('A discrete logarithm proof needs an X9.42 DH key.');
  if ((publicKey.modulusBits ?? 0) > MAX_PRIME_BITS)
    throw unsupportedAlgorithm(`A discrete logarithm proof is supported for up to ${MAX_PRIME_BITS} bits.`);
  const weakness = findWeakness(publicKey, 0);
  if (weakness) throw malformed(`The key is unsafe: ${weakness}.`);
  const { prime, generator, order } = group;
  const fields = Asn1.parse(signature, 'signature').fields('signature');
  const [r, s] = [fields.next('r').bigint('r'), fields.next('s').bigint('s')];
  const inverse = r > 0n && r < order && s > 0n && s < order ? modInverse(s, order) : undefined;
  if (!inverse || (prime - 1n) % order !== 0n || generator < 2n || generator >= prime) return false;
  const value = publicNumber(publicKey);
  const left = modPow(generator, (expandDigest(hash, signedBytes, order) * inverse) % order, prime);
  const right = modPow(value, (r * inverse) % order, prime);
  if (((left * right) % prime) % order !== r || modPow(generator, order, prime) !== 1n) return false;
  return (await isPrime(order)) && isPrime(prime);
}

/** For a message that proves no identity. Each key may cost seconds before policy sees its request. */
export function checkAnonymousDhKeys(templates: readonly { readonly publicKey?: PublicKey }[]): void {
  if (templates.filter(({ publicKey }) => publicKey?.type === 'dh').length > MAX_ANONYMOUS_KEYS)
    throw limitExceeded(
      `A message that proves no identity may hold at most ${MAX_ANONYMOUS_KEYS} Diffie-Hellman keys.`,
    );
}

/** Undefined where the algorithm is no such proof. `verifiers` is asked only for a static one. */
export async function checkDhProof(
  proof: DhProof,
  verifiers: () => Promise<readonly Verifier[]>,
): Promise<Possession | undefined> {
  const { oid } = proof.signatureAlgorithm;
  const hash = STATIC[oid] ?? DISCRETE_LOG[oid];
  if (!hash) return undefined;
  const isStatic = oid in STATIC;
  try {
    return (isStatic ? verifyStatic(proof, hash, await verifiers()) : await verifyDiscreteLog(proof, hash))
      ? { kind: 'valid', algorithms: [isStatic ? `hmac-${hash}` : hash], byDecryption: true }
      : {
          kind: 'invalid',
          problem: 'The Diffie-Hellman proof was not made with the key that it asks to certify.',
        };
  } catch (error) {
    if (!(error instanceof PkiError)) throw error;
    return { kind: error.fault === 'malformed' ? 'invalid' : 'unsupported', problem: error.message };
  }
}
