import { isKeyPair } from '#pki/crypto/key-pair.js';
import { describeKey, type PublicKey } from '#pki/crypto/public-key.js';
import { findWeakness } from '#pki/crypto/weak-keys.js';
import type { Possession } from '#pki/csr/possession.js';
import type { EnrollmentRequest } from '../model.js';
import { WEAK_ALGORITHMS, type Profile } from '../profiles/profile.js';
import { Refusal } from '../refusal.js';

const ALGORITHM_NAMES: Record<(typeof WEAK_ALGORITHMS)[number], string> = {
  sha1: 'SHA-1',
  ripemd160: 'RIPEMD-160',
  md5: 'MD5',
  md2: 'MD2',
  '3des': '3DES',
  des: 'DES',
};

/** Everything that the request's trust rests on, by name. */
export function algorithmsOf({
  origin,
  key,
  requester,
}: Pick<EnrollmentRequest, 'origin' | 'key' | 'requester'>): string[] {
  const ofProof = key.kind === 'supplied' && key.possession.kind === 'valid' ? key.possession.algorithms : [];
  return [
    ...new Set([
      ...origin.algorithms,
      ...ofProof,
      ...(requester.kind === 'external' ? requester.algorithms : []),
    ]),
  ];
}

function keyObjection(key: PublicKey, { keys }: Profile): Refusal | undefined {
  if (!keys.types.includes(key.curve ?? key.type))
    return new Refusal('unsupported-algorithm', `keys of the type ${describeKey(key)}`);
  if (key.modulusBits !== undefined && key.modulusBits < keys.minimumBits) {
    return new Refusal('weak-key', `the key ${describeKey(key)}: it needs at least ${keys.minimumBits} bits`);
  }
  return undefined;
}

function algorithmObjection(algorithms: readonly string[], { weakAlgorithms }: Profile): Refusal | undefined {
  const refused = WEAK_ALGORITHMS.filter(
    (name) => algorithms.includes(name) && !weakAlgorithms.includes(name),
  );
  return refused.length > 0
    ? new Refusal('unsupported-algorithm', refused.map((name) => ALGORITHM_NAMES[name]).join(' or '))
    : undefined;
}

export const takesAlgorithms = (profile: Profile, algorithms: readonly string[]): boolean =>
  !algorithmObjection(algorithms, profile);

/** The refusal names what is wrong, and a profile that would take it. */
export function checkAlgorithms(
  key: PublicKey | undefined,
  algorithms: readonly string[],
  profile: Profile,
  all: Iterable<Profile>,
): void {
  const objections = (candidate: Profile): Refusal[] =>
    [algorithmObjection(algorithms, candidate), key && keyObjection(key, candidate)].filter(
      (objection) => objection !== undefined,
    );
  const found = objections(profile);
  if (!found[0]) return;
  const alternative = [...all].find((candidate) => !candidate.ca && objections(candidate).length === 0);
  const advice = alternative
    ? `The profile "${alternative.name}" would take it.`
    : 'Use a P-256 or RSA-2048 key with SHA-256.';
  throw new Refusal(
    found[0].reason,
    `The profile "${profile.name}" does not take ${found.map(({ message }) => message).join(', nor ')}. ${advice}`,
  );
}

export function checkKeySize({ modulusBits = 0 }: PublicKey, limit: number): void {
  if (modulusBits > limit)
    throw new Refusal(
      'limit-exceeded',
      `The key has ${modulusBits} bits, more than the limit of ${limit} bits.`,
    );
}

export function checkKeyStrength(key: PublicKey, { keys }: Profile): void {
  const weakness = findWeakness(key, keys.minimumRsaExponent);
  if (weakness) throw new Refusal('weak-key', `The key is unsafe: ${weakness}. Make a new one.`);
}

export function checkPossession(possession: Possession, isRa: boolean): void {
  if (possession.kind === 'invalid') throw new Refusal('possession-failed', possession.problem);
  if (possession.kind === 'unsupported') throw new Refusal('unsupported-algorithm', possession.problem);
  if (possession.kind === 'absent') {
    throw new Refusal(
      'possession-missing',
      'The request does not prove possession of its key. Sign it with that key.',
    );
  }
  if (possession.kind === 'raVerified' && !isRa) {
    throw new Refusal(
      'possession-failed',
      'Only an RA may vouch for possession of a key. Sign the request with the key instead.',
    );
  }
}

export function checkArchival({ archival, key }: EnrollmentRequest, profile: Profile): void {
  if (!archival) return;
  if (!profile.keys.archive)
    throw new Refusal(
      'unsupported',
      `The profile "${profile.name}" does not archive keys. Leave the private key out.`,
    );
  if (key.kind === 'supplied' && !(archival.privateKey && isKeyPair(archival.privateKey, key.publicKey))) {
    throw new Refusal('possession-failed', 'The key to archive is unreadable, or is not the key to certify.');
  }
}
