// Path validation (RFC 5280 §6) without policies. The one in pkijs heeds no path length, and cannot verify old CAs.
import type { PublicKey } from '../crypto/public-key.js';
import { signatureNamedBy } from '../crypto/signature-algorithm.js';
import { isSignedBy, type Signed } from '../crypto/signature.js';
import { attempt } from '../errors.js';
import { quoted } from '../text.js';
import type { Certificate } from './certificate.js';
import type { Crl } from './crl.js';
import { basicConstraintsIn, ExtensionId, keyUsagesIn } from './extensions.js';
import { formatGeneralName } from './general-name.js';
import { findNameViolation } from './name-constraints.js';
import { formatName, sameName } from './name.js';

const MAX_SIGNATURE_CHECKS = 32;
/** Below this anyone can break the key, whatever a profile allows. */
export const MIN_MODULUS_BITS = 1024;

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
  /** Complete CRLs. A CA whose CRL is out of date vouches for nobody. */
  readonly crls: readonly Crl[];
  /** Nor then does a CA without a CRL. */
  readonly requiresCrls?: boolean;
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

/** §6.1.4 (k) and (n). A version 1 anchor is a CA because the operator says so. */
export function mayCertify({ version, extensions }: Certificate, isAnchor: boolean): boolean {
  const isCa = basicConstraintsIn(extensions).isCa || (isAnchor && version === 1);
  return isCa && (keyUsagesIn(extensions)?.includes('keyCertSign') ?? true);
}

/** How many CAs may follow below the first of a chain: negative where it may not be a CA itself (§6.1.4 (l) and (m)). */
export function remainingPathLength(chain: readonly Certificate[]): number {
  let [remaining, below] = [Infinity, 0];
  for (const { subject, issuer, extensions } of chain) {
    remaining = Math.min(remaining, (basicConstraintsIn(extensions).pathLength ?? Infinity) - below);
    if (!sameName(subject, issuer)) below++;
  }
  return remaining;
}

/** §6.1.4 (l) and (m), and the name constraints of §6.1.3. */
function checkCa(ca: Certificate, below: readonly Certificate[], isAnchor: boolean): Failure | undefined {
  const { pathLength = Infinity } = basicConstraintsIn(ca.extensions);
  if (!mayCertify(ca, isAnchor)) return invalid(`${labelOf(ca)} is not a CA`);
  const counted = below.filter(
    (certificate, index) => index === 0 || !sameName(certificate.subject, certificate.issuer),
  );
  if (counted.length - 1 > pathLength) return invalid(`its chain is longer than ${labelOf(ca)} allows`);
  const outside = counted.map((certificate) => findNameViolation(ca.extensions, certificate)).find(Boolean);
  return outside && invalid(`${labelOf(ca)} may not certify ${quoted(formatGeneralName(outside))}`);
}

/** What speaks against a certificate whoever signed it, as the end of a sentence. */
export function findDefect(certificate: Certificate, now: Date): string | undefined {
  const { notBefore, notAfter, extensions, publicKey } = certificate;
  if (now < notBefore) return 'is not valid yet';
  if (now > notAfter) return 'has expired';
  if ((publicKey.modulusBits ?? Infinity) < MIN_MODULUS_BITS)
    return `has a key of fewer than ${MIN_MODULUS_BITS} bits`;
  const unknown = extensions.find(({ id, critical }) => critical && !UNDERSTOOD_WHEN_CRITICAL.includes(id));
  return unknown && `has the unknown critical extension ${unknown.id}`;
}

function checkLinks(path: readonly Certificate[], now: Date): Failure | undefined {
  for (const [index, certificate] of path.entries()) {
    const defect = findDefect(certificate, now);
    if (defect) return invalid(`${labelOf(certificate)} ${defect}`);
    const failure = index > 0 && checkCa(certificate, path.slice(0, index), index === path.length - 1);
    if (failure) return failure;
  }
  return undefined;
}

const revokedSerials = new WeakMap<Crl, { signer: PublicKey; serials: ReadonlySet<bigint> }>();

/** Undefined unless the CRL is this CA's. A long one is verified and indexed once, not at each request. */
function serialsRevokedBy(ca: Certificate, crl: Crl): ReadonlySet<bigint> | undefined {
  if (!revokedSerials.has(crl) && isIssuedBy(crl, ca))
    revokedSerials.set(crl, {
      signer: ca.publicKey,
      serials: new Set(crl.entries.map(({ serial }) => serial)),
    });
  const known = revokedSerials.get(crl);
  const isOwn =
    known &&
    sameName(crl.issuer, ca.subject) &&
    (known.signer.der.equals(ca.publicKey.der) || isIssuedBy(crl, ca));
  return isOwn ? known.serials : undefined;
}

/** §6.3, from the anchor down, since a revoked CA's own CRL says nothing. */
function checkRevocation(path: readonly Certificate[], source: TrustSource, now: Date): Failure | undefined {
  for (const [index, ca] of [...path.entries()].reverse()) {
    const certificate = path[index - 1];
    if (!certificate) break;
    const own = source.crls.filter((crl) => serialsRevokedBy(ca, crl));
    if (own.some((crl) => serialsRevokedBy(ca, crl)?.has(certificate.serial)))
      return { kind: 'revoked', problem: `${labelOf(certificate)} is revoked` };
    if (own.length === 0 && source.requiresCrls) return invalid(`there is no CRL of ${labelOf(ca)}`);
    if (own.length > 0 && own.every(({ nextUpdate }) => nextUpdate !== undefined && nextUpdate < now))
      return invalid(`the CRL of ${labelOf(ca)} is out of date`);
  }
  return undefined;
}

export function validatePath(
  certificate: Certificate,
  enclosed: readonly Certificate[],
  source: TrustSource,
  now: Date,
): PathVerdict {
  // A certificate that is there twice would double the paths to try.
  const identityOf = ({ der }: Certificate): string => der.toString('latin1');
  const candidates = new Map([...source.intermediates, ...enclosed].map((ca) => [identityOf(ca), ca]));
  for (const end of [source.anchor, certificate]) candidates.delete(identityOf(end));
  const pool = [...candidates.values()];
  let failure: Failure | undefined;
  for (const path of pathsTo(source.anchor, [certificate], pool, { left: MAX_SIGNATURE_CHECKS })) {
    const problem = checkLinks(path, now) ?? checkRevocation(path, source, now);
    const digests = path.slice(0, -1).map((link) => signatureNamedBy(link.signatureAlgorithm).digest);
    if (!problem) return { kind: 'valid', path, digests };
    failure ??= problem;
  }
  return failure ?? { kind: 'unrelated' };
}
