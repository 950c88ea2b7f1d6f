import type { RevocationRequest } from '#enrollment/model.js';
import type { Asn1 } from '#pki/asn1/asn1.js';
import { Tag } from '#pki/asn1/tags.js';
import { readCertTemplate, type CertTemplate } from '#pki/crmf/crmf.js';
import { readExtensions } from '#pki/x509/extensions.js';
import { revocationDetailsIn, type RevocationReason } from '#pki/x509/revocation-reason.js';

export interface RevDetails extends Pick<RevocationRequest, 'reason' | 'invalidityDate'> {
  readonly template: CertTemplate;
}

/** The bits of ReasonFlags (RFC 5280 §4.2.1.13), the gravest first. */
const FLAGGED_REASONS: readonly (readonly [number, RevocationReason])[] = [
  [1, 'keyCompromise'],
  [2, 'cACompromise'],
  [8, 'aACompromise'],
  [7, 'privilegeWithdrawn'],
  [3, 'affiliationChanged'],
  [4, 'superseded'],
  [5, 'cessationOfOperation'],
  [6, 'certificateHold'],
];

/** RFC 4210 §5.3.9, with the two fields that RFC 2510 §3.3.9 has besides. Their types tell them apart. */
export function readRevDetails(node: Asn1): RevDetails {
  const fields = node.fields('RevDetails');
  const template = readCertTemplate(fields.next('certDetails'));
  const flags = fields.optional(Tag.bitString)?.flags('revocationReason') ?? [];
  const badSince = fields.optional(Tag.generalizedTime)?.time('badSinceDate');
  const entry = revocationDetailsIn(readExtensions(fields.optional()));
  fields.end();
  return {
    template,
    reason: FLAGGED_REASONS.find(([bit]) => flags.includes(bit))?.[1] ?? entry.reason,
    invalidityDate: badSince ?? entry.invalidityDate,
  };
}
