// Whether what is given to `trust add` makes one hierarchy.
import { sameKey } from '#pki/crypto/public-key.js';
import { quoted } from '#pki/text.js';
import type { Certificate } from '#pki/x509/certificate.js';
import { isCrlSigner, isNewerCrl, isPartialCrl } from '#pki/x509/crl-checks.js';
import type { Crl } from '#pki/x509/crl.js';
import { formatName, type Name } from '#pki/x509/name.js';
import { findDefect, isIssuedBy, mayCertify } from '#pki/x509/path.js';
import { later, MINUTE } from '#runtime/clock.js';
import { OperatorError } from '#runtime/operator-error.js';

const CLOCK_TOLERANCE = 10 * MINUTE;

export interface TrustMaterial {
  /** Once merged, the anchor is first. */
  readonly certificates: readonly Certificate[];
  readonly crls: readonly Crl[];
}

export const label = (name: Name): string => quoted(formatName(name));

/** The anchor with all that leads to it. */
function hierarchyUnder(anchor: Certificate, all: readonly Certificate[]): Certificate[] {
  const found = [anchor];
  for (const ca of found)
    found.push(...all.filter((other) => !found.includes(other) && isIssuedBy(other, ca)));
  return found;
}

function mergeCertificates(
  held: readonly Certificate[],
  given: readonly Certificate[],
  now: Date,
): Certificate[] {
  const all = [...held, ...given].filter(
    ({ der }, index, list) => list.findIndex((other) => other.der.equals(der)) === index,
  );
  const [first] = held;
  // A root that was issued again for the same key takes the place of the one held.
  const successor = first && all.find((other) => isReissueOf(first, other));
  const kept = successor ? all.filter((other) => other !== first) : all;
  const candidates = first ? [successor ?? first] : all;
  const [merged = []] = candidates
    .map((anchor) => hierarchyUnder(anchor, kept))
    .sort((a, b) => b.length - a.length);
  const [anchor] = merged;
  if (!anchor) throw new OperatorError("The files hold no certificate. A new trust anchor needs its CA's.");
  const stray = kept.find((certificate) => !merged.includes(certificate));
  if (stray) {
    throw new OperatorError(
      `${label(stray.subject)} does not chain to ${label(anchor.subject)}. Give each root a trust anchor of its own, and include the CAs in between.`,
    );
  }
  for (const certificate of merged.filter((other) => !held.includes(other))) {
    const defect = mayCertify(certificate, certificate === anchor)
      ? findDefect(certificate, now)
      : 'is not a CA';
    if (defect) throw new OperatorError(`${label(certificate.subject)} ${defect}.`);
  }
  return merged;
}

function isReissueOf(anchor: Certificate, other: Certificate): boolean {
  return (
    other.notAfter > anchor.notAfter &&
    sameKey(other.publicKey, anchor.publicKey) &&
    isIssuedBy(other, anchor) &&
    isIssuedBy(other, other)
  );
}

function mergeCrl(
  held: readonly Crl[],
  crl: Crl,
  certificates: readonly Certificate[],
  now: Date,
): readonly Crl[] {
  const refuse = (problem: string): never => {
    throw new OperatorError(`The CRL of ${label(crl.issuer)} ${problem}.`);
  };
  const ca = certificates.find((certificate) => isCrlSigner(crl, certificate));
  if (!ca)
    return refuse("verifies under no CA of this trust anchor that may sign CRLs. Add that CA's certificate");
  if (isPartialCrl(crl))
    refuse('is a delta or partitioned CRL, or has an unknown critical extension. Give the complete one');
  if (crl.thisUpdate > later(now, CLOCK_TOLERANCE))
    refuse(`is dated in the future, at ${crl.thisUpdate.toISOString()}`);
  const earlier = held.find((other) => isIssuedBy(other, ca));
  if (earlier?.signedBytes.equals(crl.signedBytes)) return held;
  if (!isNewerCrl(crl, earlier)) refuse('is not newer than the one held');
  return [...held.filter((other) => other !== earlier), crl];
}

/** Throws unless everything given belongs under one anchor. */
export function mergeTrust(held: TrustMaterial, given: TrustMaterial, now: Date): TrustMaterial {
  const certificates = mergeCertificates(held.certificates, given.certificates, now);
  const oldestFirst = given.crls.toSorted((a, b) => Number(isNewerCrl(a, b)) - Number(isNewerCrl(b, a)));
  const crls = oldestFirst.reduce((merged, crl) => mergeCrl(merged, crl, certificates, now), held.crls);
  return { certificates, crls };
}
