import { Asn1 } from '../asn1/asn1.js';
import { Tag } from '../asn1/tags.js';
import { readSigned, type Signed } from '../crypto/signature.js';
import { ExtensionId, extensionValue, readExtensions, type Extension } from './extensions.js';
import { readName, type Name } from './name.js';
import { revocationDetailsIn, type RevocationReason } from './revocation-reason.js';

export interface CrlEntry {
  readonly serial: bigint;
  readonly revokedAt: Date;
  readonly reason: RevocationReason;
  readonly invalidityDate?: Date;
}

/** RFC 5280 §5.1 */
export interface Crl extends Signed {
  readonly der: Buffer;
  readonly version: number;
  readonly issuer: Name;
  readonly thisUpdate: Date;
  readonly nextUpdate: Date | undefined;
  readonly number: bigint | undefined;
  readonly entries: readonly CrlEntry[];
  readonly extensions: readonly Extension[];
}

function readEntry(node: Asn1): CrlEntry {
  const fields = node.fields('CRL entry');
  return {
    serial: fields.next('serial number').bigint('serial number'),
    revokedAt: fields.next('revocation date').time('revocation date'),
    ...revocationDetailsIn(readExtensions(fields.optional())),
  };
}

export function readCrl(node: Asn1): Crl {
  const { content, signed } = readSigned(node, 'CRL');
  const fields = content.fields('CRL');
  const version = (fields.optional(Tag.integer)?.number('CRL version') ?? 0) + 1;
  fields.next('signature algorithm');
  const issuer = readName(fields.next('issuer'));
  const thisUpdate = fields.next('thisUpdate').time('thisUpdate');
  const nextUpdate = fields.optional(Tag.utcTime, Tag.generalizedTime)?.time('nextUpdate');
  const entries = fields.optional(Tag.sequence)?.children.map(readEntry) ?? [];
  const extensions = readExtensions(fields.explicit(0));
  fields.end();
  const number = extensionValue(extensions, ExtensionId.crlNumber)?.bigint('CRL number');
  return { ...signed, der: node.bytes, version, issuer, thisUpdate, nextUpdate, number, entries, extensions };
}

/** For CRLs from an operator or a trusted CA: their size alone bounds the number of values. */
export const decodeCrl = (bytes: Buffer): Crl =>
  readCrl(Asn1.parse(bytes, 'CRL', { maxNodes: bytes.length }));
