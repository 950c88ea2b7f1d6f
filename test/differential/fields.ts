// The fields that several formats share: generated, written with pkijs, and brought into one form from either reader.
import * as asn1js from 'asn1js';
import fc from 'fast-check';
import * as pkijs from 'pkijs';
import { wholeSeconds } from '#pki/asn1/time.js';
import type { CrlEntry } from '#pki/x509/crl.js';
import type { Extension } from '#pki/x509/extensions.js';
import { decodeName, type Name } from '#pki/x509/name.js';
import type { RevocationReason } from '#pki/x509/revocation-reason.js';

export const hex = (bytes: Uint8Array | ArrayBuffer) => Buffer.from(bytes as Uint8Array).toString('hex');
export const encode = (value: { toSchema(): asn1js.AsnType }) => Buffer.from(value.toSchema().toBER());
export const octets = (valueHex: Buffer) => new asn1js.OctetString({ valueHex });
export const contentOf = ({
  valueBlock,
}: asn1js.OctetString | asn1js.BitString | asn1js.Primitive): Buffer =>
  'value' in valueBlock && valueBlock.isConstructed
    ? Buffer.concat(valueBlock.value.map(contentOf))
    : Buffer.from(valueBlock.valueHexView);

export const bytes = (minLength: number, maxLength = minLength) =>
  fc.uint8Array({ minLength, maxLength, size: 'max' }).map((array) => Buffer.from(array));
export const optional = <Value>(values: fc.Arbitrary<Value>) =>
  fc.option(values, { nil: undefined, freq: 3 });
export const oids = fc
  .array(fc.nat(), { minLength: 1, maxLength: 5 })
  .map((arcs) => `2.999.${arcs.join('.')}`);

/** Old CAs wrote zero and negative ones. */
export const serials = fc.oneof(fc.bigInt(-300n, 300n), fc.bigInt(0n, 2n ** 159n));

/** With the seconds at which UTCTime and GeneralizedTime take turns (RFC 5280 §4.1.2.5). */
export const times = fc.oneof(
  fc.date({ min: new Date('1950'), max: new Date('2100'), noInvalidDate: true }).map(wholeSeconds),
  fc
    .constantFrom(
      '1950-01-01T00:00:00Z',
      '2049-12-31T23:59:59Z',
      '2050-01-01T00:00:00Z',
      '9999-12-31T23:59:59Z',
    )
    .map((text) => new Date(text)),
);
export const pkijsTime = (value: Date) =>
  new pkijs.Time({ type: value.getUTCFullYear() < 2050 ? 0 : 1, value });

const strings = fc.oneof(
  fc.string({ unit: 'grapheme', minLength: 1 }).map((value) => new asn1js.Utf8String({ value })),
  fc.stringMatching(/^[A-Za-z0-9 '()+,./:=?-]{1,140}$/).map((value) => new asn1js.PrintableString({ value })),
  fc.stringMatching(/^[ -~]{1,20}$/).map((value) => new asn1js.IA5String({ value })),
  fc.stringMatching(/^[a-zäöüß]{1,20}$/).map((value) => new asn1js.TeletexString({ value })),
  fc.stringMatching(/^[a-zа-я一-龥]{1,20}$/).map((value) => new asn1js.BmpString({ value })),
  fc.stringMatching(/^[a-zа-я]{1,20}$/).map((value) => new asn1js.UniversalString({ value })),
);
const attributes = fc
  .record({
    type: fc.oneof(fc.constantFrom('2.5.4.3', '2.5.4.10', '1.2.840.113549.1.9.1'), oids),
    value: strings,
  })
  .map((attribute) => new pkijs.AttributeTypeAndValue(attribute).toSchema());

/** Encoded by asn1js, since both writers copy a name. */
export const names = fc
  .array(fc.array(attributes, { minLength: 1, maxLength: 2 }), { minLength: 1, maxLength: 3 })
  .map((rdns) => new asn1js.Sequence({ value: rdns.map((value) => new asn1js.Set({ value })) }))
  .map((name) => hex(name.toBER()));

export const ourName = (name: string): Name => decodeName(Buffer.from(name, 'hex'));
export const pkijsName = (name: string) => pkijs.RelativeDistinguishedNames.fromBER(Buffer.from(name, 'hex'));

/** Of no known meaning; extensions.spec.ts has those with one. */
export const extensionLists = (critical = fc.boolean()): fc.Arbitrary<Extension[]> =>
  fc.uniqueArray(fc.record({ id: oids, critical, value: bytes(0, 200) }), {
    maxLength: 3,
    selector: ({ id }) => id,
  });

export const pkijsExtension = ({ id, critical, value }: Extension) =>
  new pkijs.Extension({ extnID: id, critical, extnValue: Uint8Array.from(value).buffer });

export const extensionsFrom = (extensions: pkijs.Extension[] = []): Extension[] =>
  extensions.map(({ extnID, critical, extnValue }) => ({
    id: extnID,
    critical,
    value: contentOf(extnValue),
  }));

export const extensionOf = (extnID: string, value: asn1js.AsnType) =>
  new pkijs.Extension({ extnID, extnValue: value.toBER() });

/** In the order of their codes (RFC 5280 §5.3.1), stated apart from our own table. */
export const REASONS: readonly (RevocationReason | undefined)[] = [
  'unspecified',
  'keyCompromise',
  'cACompromise',
  'affiliationChanged',
  'superseded',
  'cessationOfOperation',
  'certificateHold',
  undefined,
  'removeFromCRL',
  'privilegeWithdrawn',
  'aACompromise',
];

export const revocations: fc.Arbitrary<CrlEntry> = fc.record({
  serial: serials,
  revokedAt: times,
  reason: fc.constantFrom(...REASONS.filter(Boolean)),
  invalidityDate: optional(times),
});

/** Of few labels, so that one often lies below another. */
export const hosts = fc
  .array(fc.constantFrom('a', 'b', 'ab'), { maxLength: 2 })
  .map((labels) => [...labels, 'example'].join('.'));
