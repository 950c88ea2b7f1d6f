// Whether a CRL that someone else signed can be relied on (RFC 5280 §6.3).
import { Asn1 } from '../asn1/asn1.js';
import { readElementHeader, findElementEnd } from '../asn1/framing.js';
import { Tag } from '../asn1/tags.js';
import type { Certificate } from './certificate.js';
import type { Crl, CrlEntry } from './crl.js';
import { ExtensionId, keyUsagesIn } from './extensions.js';
import { isIssuedBy } from './path.js';

/** deltaCRLIndicator and issuingDistributionPoint */
const PARTIAL_CRL_MARKS = ['2.5.29.27', '2.5.29.28'];
const UNDERSTOOD: readonly string[] = [ExtensionId.crlNumber, ExtensionId.authorityKeyIdentifier];

export const isCrlSigner = (crl: Crl, ca: Certificate): boolean =>
  (keyUsagesIn(ca.extensions)?.includes('cRLSign') ?? true) && isIssuedBy(crl, ca);

/** It may list only a part of what is revoked, or has a critical extension that might say so (§5.2). */
export const isPartialCrl = ({ extensions }: Crl): boolean =>
  extensions.some(
    ({ id, critical }) => PARTIAL_CRL_MARKS.includes(id) || (critical && !UNDERSTOOD.includes(id)),
  );

/** §5.3.1: an entry with removeFromCRL says that its certificate is good again. */
export const listedEntries = ({ entries }: Crl): CrlEntry[] =>
  entries.filter(({ reason }) => reason !== 'removeFromCRL');

export function isNewerCrl(crl: Crl, held: Crl | undefined): boolean {
  if (!held) return true;
  return crl.number !== undefined && held.number !== undefined
    ? crl.number > held.number
    : crl.thisUpdate > held.thisUpdate;
}

/** Reads no further than thisUpdate, since a stored CRL may have a million entries. */
export function thisUpdateOf(crl: Buffer): Date {
  const contentOf = (start: number): number => readElementHeader(crl, start)?.contentStart ?? crl.length;
  const endOf = (start: number): number => findElementEnd(crl, start) ?? crl.length;
  let position = contentOf(contentOf(0));
  while (position < crl.length && crl[position] !== Tag.utcTime && crl[position] !== Tag.generalizedTime)
    position = endOf(position);
  return Asn1.parse(crl.subarray(position, endOf(position)), 'CRL').time('thisUpdate');
}
