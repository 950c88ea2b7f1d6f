// Path validation (RFC 5280 §6) without policies. pkijs has one, but WebCrypto cannot verify the MD5, MD2 and DSA of old CAs.
import type { Certificate } from './certificate.js';
import type { Crl } from './crl.js';
import { attempt } from './errors.js';
import { basicConstraintsIn, ExtensionId, keyUsagesIn } from './extensions.js';
import { formatGeneralName } from './general-name.js';
import { findNameViolation } from './name-constraints.js';
import { formatName, sameName } from './name.js';
import { signatureNamedBy } from './signature-algorithm.js';
import { isSignedBy, type Signed } from './signature.js';
import { quoted } from './text.js';

const MAX_SIGNATURE_CHECKS = 32;

const UNDERSTOOD_WHEN_CRITICAL: readonly string[] = [
  ExtensionId.basicConstraints,
  ExtensionId.keyUsage,
  ExtensionId.extendedKeyUsage,
  ExtensionId.subjectAltName,
  ExtensionId.nameConstraints,
  ExtensionId.certificatePolicies,
];

export interface TrustSource {
  readonly anchor: Certificate;
  readonly intermediates: readonly Certificate[];
  /** A CA without a CRL here is not checked for revocation. One whose CRL is out of date vouches for nobody. */
  readonly crls: readonly Crl[];
}

type Failure = { readonly kind: 'invalid' | 'revoked'; readonly problem: string };

export type PathVerdict =
  | { readonly kind: 'valid'; readonly path: readonly Certificate[]; readonly digests: readonly string[] }
  | { readonly kind: 'unrelated' }
  | Failure;

export const isIssuedBy = (signed: Signed & Pick<Certificate, 'issuer'>, ca: Certificate): boolean =>
  sameName(signed.issuer, ca.subject) && attempt(() => isSignedBy(signed, ca.publicKey)) === true;

const labelOf = ({ subject }: Certificate): string => quoted(formatName(subject));
const invalid = (problem: string): Failure => ({ kind: 'invalid', problem });

/** Every chain of valid signatures that leads from the end of `path` to the anchor. */
function* pathsTo(
  anchor: Certificate,
  path: readonly Certificate[],
  pool: readonly Certificate[],
  budget: { left: number },
): Generator<Certificate[]> {
  const last = path.at(-1);
  for (const ca of [anchor, ...pool]) {
    if (!last || path.includes(ca) || !sameName(last.issuer, ca.subject)) continue;
    if (budget.left-- <= 0) return;
    if (!isIssuedBy(last, ca)) continue;
    if (ca === anchor) yield [...path, ca];
    else yield* pathsTo(anchor, [...path, ca], pool, budget);
  }
}

/** §6.1.4 (k) to (n), and the name constraints of §6.1.3. A version 1 anchor is a CA because the operator says so. */
function checkCa(ca: Certificate, below: readonly Certificate[], isAnchor: boolean): Failure | undefined {
  const { isCa, pathLength = Infinity } = basicConstraintsIn(ca.extensions);
  const maySign = keyUsagesIn(ca.extensions)?.includes('keyCertSign') ?? true;
  if (!(isCa || (isAnchor && ca.version === 1)) || !maySign) return invalid(`${labelOf(ca)} is not a CA`);
  const counted = below.filter(
    (certificate, index) => index === 0 || !sameName(certificate.subject, certificate.issuer),
  );
  if (counted.length - 1 > pathLength) return invalid(`its chain is longer than ${labelOf(ca)} allows`);
  const outside = counted.map((certificate) => findNameViolation(ca.extensions, certificate)).find(Boolean);
  return outside && invalid(`${labelOf(ca)} may not certify ${quoted(formatGeneralName(outside))}`);
}

function checkRevocation(
  certificate: Certificate,
  ca: Certificate,
  crls: readonly Crl[],
  now: Date,
): Failure | undefined {
  const own = crls.filter((crl) => isIssuedBy(crl, ca));
  if (own.some(({ entries }) => entries.some(({ serial }) => serial === certificate.serial))) {
    return { kind: 'revoked', problem: `${labelOf(certificate)} is revoked` };
  }
  const isOutOfDate =
    own.length > 0 && own.every(({ nextUpdate }) => nextUpdate !== undefined && nextUpdate < now);
  return isOutOfDate ? invalid(`the CRL of ${labelOf(ca)} is out of date`) : undefined;
}

function checkPath(path: readonly Certificate[], crls: readonly Crl[], now: Date): Failure | undefined {
  for (const [index, certificate] of path.entries()) {
    const issuer = path[index + 1];
    if (now < certificate.notBefore) return invalid(`${labelOf(certificate)} is not valid yet`);
    if (now > certificate.notAfter) return invalid(`${labelOf(certificate)} has expired`);
    const unknown =
      issuer &&
      certificate.extensions.find(({ id, critical }) => critical && !UNDERSTOOD_WHEN_CRITICAL.includes(id));
    if (unknown) return invalid(`${labelOf(certificate)} has the unknown critical extension ${unknown.id}`);
    const failure =
      (index > 0 ? checkCa(certificate, path.slice(0, index), !issuer) : undefined) ??
      (issuer && checkRevocation(certificate, issuer, crls, now));
    if (failure) return failure;
  }
  return undefined;
}

export function validatePath(
  certificate: Certificate,
  enclosed: readonly Certificate[],
  source: TrustSource,
  now: Date,
): PathVerdict {
  const pool = [...source.intermediates, ...enclosed].filter(
    (candidate) => !candidate.der.equals(source.anchor.der),
  );
  let failure: Failure | undefined;
  for (const path of pathsTo(source.anchor, [certificate], pool, { left: MAX_SIGNATURE_CHECKS })) {
    const problem = checkPath(path, source.crls, now);
    const digests = path.slice(0, -1).map((link) => signatureNamedBy(link.signatureAlgorithm).digest);
    if (!problem) return { kind: 'valid', path, digests };
    failure ??= problem;
  }
  return failure ?? { kind: 'unrelated' };
}
