// What a client believes: which answers come from the server, and which certificates from its CA.
import { toKeyObject, type PublicKey } from '#pki/crypto/public-key.js';
import { attempt } from '#pki/errors.js';
import { quoted } from '#pki/text.js';
import type { Certificate } from '#pki/x509/certificate.js';
import { basicConstraintsIn, KEY_PURPOSES, keyPurposesIn, keyUsagesIn } from '#pki/x509/extensions.js';
import { formatName } from '#pki/x509/name.js';
import { isIssuedBy, validatePath } from '#pki/x509/path.js';
import { latest } from '#runtime/clock.js';

export type Verdict = { readonly path: readonly Certificate[] } | { readonly problem: string };

const isSelfSigned = (certificate: Certificate): boolean => isIssuedBy(certificate, certificate);

export const isCa = (certificate: Certificate): boolean =>
  basicConstraintsIn(certificate.extensions).isCa || (certificate.version === 1 && isSelfSigned(certificate));

/** Adds the issuers of the last certificate, as far as they are among the candidates. */
export function extendChain(
  chain: readonly Certificate[],
  candidates: readonly Certificate[],
): readonly Certificate[] {
  const last = chain.at(-1);
  if (!last || isSelfSigned(last)) return chain;
  const next = candidates.find((ca) => !chain.some(({ der }) => der.equals(ca.der)) && isIssuedBy(last, ca));
  return next ? extendChain([...chain, next], candidates) : chain;
}

/** Every trusted certificate is an anchor. The path starts with the certificate itself. */
function findPath(
  certificate: Certificate,
  enclosed: readonly Certificate[],
  trusted: readonly Certificate[],
  at: Date,
): Verdict {
  let problem = `its issuer ${quoted(formatName(certificate.issuer))} does not chain to a trusted certificate`;
  let shortest: readonly Certificate[] | undefined;
  for (const anchor of trusted) {
    const verdict = validatePath(certificate, enclosed, { anchor, intermediates: [], crls: [] }, at);
    if (verdict.kind === 'valid' && verdict.path.length < (shortest?.length ?? Infinity))
      shortest = verdict.path;
    if ('problem' in verdict) problem = verdict.problem;
  }
  return shortest ? { path: extendChain(shortest, trusted) } : { problem };
}

/**
 * Why this certificate may not sign the server's answers, if so. A chain alone is not enough, since
 * every holder has one. Where a server's own certificate is among the trusted, no other delegate counts.
 */
export function signerProblem(
  signer: Certificate,
  enclosed: readonly Certificate[],
  trusted: readonly Certificate[],
  now: Date,
): string | undefined {
  if (trusted.some(({ der }) => der.equals(signer.der)))
    return now > signer.notAfter ? 'it has expired' : undefined;
  const verdict = findPath(signer, enclosed, trusted, now);
  if ('problem' in verdict) return verdict.problem;
  if (basicConstraintsIn(signer.extensions).isCa) return undefined;
  if (!trusted.every(isCa)) return 'it is not the server certificate that is trusted';
  // RFC 9810 §4.5. A certificate that names no purposes is good for any (RFC 5280 §4.2.1.12).
  const purposes = keyPurposesIn(signer.extensions) ?? [KEY_PURPOSES.cmcRA];
  const isDelegate = purposes.includes(KEY_PURPOSES.cmcCA) || purposes.includes(KEY_PURPOSES.cmcRA);
  const maySign = keyUsagesIn(signer.extensions)?.includes('digitalSignature') ?? true;
  return isDelegate && maySign ? undefined : 'its key usages are not those of a CA or RA';
}

/** Checks that a new certificate has the key that was asked for, and a valid path. */
export function checkIssued(
  certificate: Certificate,
  publicKey: PublicKey,
  enclosed: readonly Certificate[],
  trusted: readonly Certificate[],
  now: Date,
): Verdict {
  if (!attempt(() => toKeyObject(certificate.publicKey).equals(toKeyObject(publicKey))))
    return { problem: 'it is for another key than the one in the request' };
  // Its critical extensions are for relying parties to understand, and its life may begin later.
  const extensions = certificate.extensions.map((extension) => ({ ...extension, critical: false }));
  return findPath({ ...certificate, extensions }, enclosed, trusted, latest(now, certificate.notBefore));
}
