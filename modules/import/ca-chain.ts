import { quoted } from '#pki/text.js';
import type { Certificate } from '#pki/x509/certificate.js';
import type { Crl } from '#pki/x509/crl.js';
import { basicConstraintsIn, keyUsagesIn } from '#pki/x509/extensions.js';
import { formatName, sameName, type Name } from '#pki/x509/name.js';
import { isIssuedBy, validatePath } from '#pki/x509/path.js';
import { OperatorError } from '#runtime/operator-error.js';

export const labelOf = (name: Name): string => quoted(formatName(name));

const isRoot = (certificate: Certificate): boolean => isIssuedBy(certificate, certificate);

/** A self-signed version 1 certificate cannot say that it is a CA, and old roots are like that. */
function checkIsCa(ca: Certificate, now: Date): void {
  const refuse = (problem: string): never => {
    throw new OperatorError(`The certificate ${labelOf(ca.subject)} ${problem}.`);
  };
  if (!basicConstraintsIn(ca.extensions).isCa && !(ca.version === 1 && isRoot(ca)))
    refuse('is not a CA certificate: it lacks basicConstraints with CA:TRUE');
  const usages = keyUsagesIn(ca.extensions);
  for (const usage of ['keyCertSign', 'cRLSign'] as const)
    if (usages && !usages.includes(usage)) refuse(`lacks the key usage ${usage}`);
  if (now > ca.notAfter) refuse(`expired at ${ca.notAfter.toISOString()}`);
  if (now < ca.notBefore) refuse(`is not valid before ${ca.notBefore.toISOString()}`);
}

/** Follows the chain as far as it goes, to say where it ends. */
function describeGap(last: Certificate, pool: readonly Certificate[]): string {
  const parent = pool.find((candidate) => isIssuedBy(last, candidate));
  const others = pool.filter((candidate) => candidate !== parent);
  if (parent) return describeGap(parent, others);
  return pool.some(({ subject }) => sameName(subject, last.issuer))
    ? `the signature on ${labelOf(last.subject)} does not verify under the given certificate of ${labelOf(last.issuer)}`
    : `the certificate of ${labelOf(last.issuer)} is missing. Give every certificate up to the root`;
}

/** The CA's certificate first and its root last. Certificates that do not belong to the chain are left out. */
export function buildCaChain(
  ca: Certificate,
  pool: readonly Certificate[],
  crls: readonly Crl[],
  now: Date,
): readonly Certificate[] {
  checkIsCa(ca, now);
  if (isRoot(ca)) return [ca];
  const verdicts = pool
    .filter(isRoot)
    .map((anchor) => validatePath(ca, pool, { anchor, intermediates: [], crls }, now));
  const path = verdicts.find((verdict) => verdict.kind === 'valid')?.path;
  // Path validation does not count its last certificate as a CA, and here it is one (RFC 5280 §4.2.1.9).
  const tooShort = path?.find(
    ({ extensions }, depth) => (basicConstraintsIn(extensions).pathLength ?? Infinity) < depth,
  );
  if (path && !tooShort) return path;
  const problem = tooShort
    ? `the path length of ${labelOf(tooShort.subject)} allows no CA this far below it`
    : (verdicts.find((verdict) => 'problem' in verdict)?.problem ?? describeGap(ca, pool));
  throw new OperatorError(`The chain of ${labelOf(ca.subject)} is broken: ${problem}.`);
}
