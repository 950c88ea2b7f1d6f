// Privacy-enhanced messages as plain data (RFC 1421 §9, RFC 1424 §3).
import { Asn1 } from '#pki/asn1/asn1.js';
import { malformed } from '#pki/errors.js';
import { decodeBase64 } from '#pki/files/armor.js';
import { quoted } from '#pki/text.js';
import { decodeCertificate, type Certificate } from '#pki/x509/certificate.js';
import { readCrl, type Crl } from '#pki/x509/crl.js';
import { decodeName, type Name } from '#pki/x509/name.js';
import { findEncapsulated, readFields, type Field } from './encapsulation.js';
import { readingsOfClearText } from './mic.js';

/** MailTrusT's MIC-BIN is MIC-ONLY for data that is not put into canonical form, so it reads the same. */
const SIGNED_TYPES = ['4,MIC-ONLY', '4,MIC-CLEAR', 'MTT-1,MIC-BIN'] as const;
export type SignedType = (typeof SIGNED_TYPES)[number];

export interface MicInfo {
  /** As written. */
  readonly algorithms: readonly string[];
  readonly signature: Buffer;
}

/** A certification request or reply, or any other signed message. */
export interface SignedMessage {
  readonly kind: 'signed';
  readonly processType: SignedType;
  readonly contentDomain: string | undefined;
  readonly originator: Certificate;
  readonly issuerCertificates: readonly Certificate[];
  readonly mic: MicInfo;
  /** The text in canonical form. Clear text can have several readings, and the MIC tells which is right. */
  readonly readings: readonly Buffer[];
}

export type PemMessage =
  | SignedMessage
  /** A CRL-storage request or a CRL-retrieval reply. */
  | { readonly kind: 'crls'; readonly processType: string; readonly crls: readonly Crl[] }
  | { readonly kind: 'crl-retrieval'; readonly processType: string; readonly issuers: readonly Name[] }
  | { readonly kind: 'unsupported'; readonly processType: string; readonly problem: string };

const valuesOf = (fields: readonly Field[], name: string): string[] =>
  fields.filter((field) => field.name === name.toLowerCase()).map(({ value }) => value);

function bytesOf(value: string, what: string): Buffer {
  const bytes = decodeBase64(value);
  if (!bytes) throw malformed(`The ${what} is empty, or holds characters that are not base64.`);
  return bytes;
}

function atLeastOne(fields: readonly Field[], name: string): [string, ...string[]] {
  const [first, ...others] = valuesOf(fields, name);
  if (first === undefined) throw malformed(`The message lacks its ${name} field.`);
  return [first, ...others];
}

/** RFC 1424 §3.1: there is only one signer. */
function exactlyOne(fields: readonly Field[], name: string): string {
  const [value, ...others] = atLeastOne(fields, name);
  if (others.length > 0)
    throw malformed(`The message has ${others.length + 1} ${name} fields. It needs one.`);
  return value;
}

function readMicInfo(value: string): MicInfo {
  const parts = value.split(',');
  if (parts.length !== 3) throw malformed('MIC-Info must name two algorithms and then hold the signature.');
  return { algorithms: parts.slice(0, 2), signature: bytesOf(parts[2] ?? '', 'signature in MIC-Info') };
}

function readSigned(
  processType: SignedType,
  fields: readonly Field[],
  text: readonly string[],
): SignedMessage {
  const [contentDomain] = valuesOf(fields, 'Content-Domain');
  if (contentDomain !== undefined && !/^[!-~]{1,100}$/.test(contentDomain))
    throw malformed(`The Content-Domain ${quoted(contentDomain)} is not a name such as RFC822.`);
  const certificateIn = (value: string): Certificate => decodeCertificate(bytesOf(value, 'certificate'));
  const encoded = text.join('').trim();
  return {
    kind: 'signed',
    processType,
    contentDomain,
    originator: certificateIn(exactlyOne(fields, 'Originator-Certificate')),
    issuerCertificates: valuesOf(fields, 'Issuer-Certificate').map(certificateIn),
    mic: readMicInfo(exactlyOne(fields, 'MIC-Info')),
    readings:
      processType === '4,MIC-CLEAR'
        ? readingsOfClearText(text)
        : [encoded === '' ? Buffer.alloc(0) : bytesOf(encoded, 'encoded text')],
  };
}

/** Reads the lines between two boundaries. */
export function readPemMessage(lines: readonly string[]): PemMessage {
  const start = lines.findIndex((line) => line.trim() !== '');
  const blank = lines.findIndex((line, index) => index > start && line.trim() === '');
  const headerEnd = blank === -1 ? lines.length : blank;
  const fields = readFields(lines.slice(0, headerEnd));
  const processType = exactlyOne(fields, 'Proc-Type').toUpperCase();

  const signedType = SIGNED_TYPES.find((type) => type === processType);
  if (signedType) return readSigned(signedType, fields, lines.slice(headerEnd + 1));
  // These two have no text, so a blank line in them ends nothing.
  const listed = (name: string): Buffer[] =>
    atLeastOne(readFields(lines), name).map((value) => bytesOf(value, `${name} field`));
  if (processType === '4,CRL')
    return {
      kind: 'crls',
      processType,
      crls: listed('CRL').map((bytes) => readCrl(Asn1.parse(bytes, 'CRL'))),
    };
  if (processType === '4,CRL-RETRIEVAL-REQUEST')
    return { kind: 'crl-retrieval', processType, issuers: listed('Issuer').map(decodeName) };
  return {
    kind: 'unsupported',
    processType,
    problem: `The process type ${quoted(processType)} is not supported. Send the request as MIC-ONLY or MIC-CLEAR.`,
  };
}

/** Every message in the text, whatever prose or mail quoting stands around it. Throws a PkiError. */
export const readPemMessages = (text: string): PemMessage[] => findEncapsulated(text).map(readPemMessage);
