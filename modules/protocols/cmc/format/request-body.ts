// One view of a PKCS#10 or CRMF body, for everything that need not tell them apart.
import type { Asn1 } from '#pki/asn1/asn1.js';
import { attributeValue } from '#pki/asn1/attributes.js';
import { controlValue, type CertTemplate } from '#pki/crmf/crmf.js';
import { malformed } from '#pki/errors.js';
import { readGeneralName, type GeneralName } from '#pki/x509/general-name.js';
import { EMPTY_NAME, readName, type Name } from '#pki/x509/name.js';
import { ControlType } from './identifiers.js';
import type { TaggedRequest } from './pki-data.js';

export type RequestBody = Exclude<TaggedRequest, { kind: 'other' }>;

export const isKnownBody = (request: TaggedRequest): request is RequestBody => request.kind !== 'other';

export const templateOf = (body: RequestBody): CertTemplate =>
  body.kind === 'crmf' ? body.crmf.template : body.pkcs10;

/** What the request's own proof of possession covers. */
export const signedBytesOf = (body: RequestBody): Buffer =>
  body.kind === 'crmf' ? body.crmf.requestBytes : body.pkcs10.signedBytes;

/** An attribute of a PKCS#10 body, or a control of a CRMF body. */
export const attributeOf = (body: RequestBody, type: string): Asn1 | undefined =>
  body.kind === 'crmf'
    ? controlValue(body.crmf.controls, type)
    : attributeValue(body.pkcs10.attributes, type);

/** RFC 6402 §2.8. Both fields are untagged sequences, which only their members tell apart. */
export function changedNamesOf(body: RequestBody): { subject: Name; names: GeneralName[] } | undefined {
  const fields = attributeOf(body, ControlType.changeSubjectName)?.items('ChangeSubjectName');
  if (!fields) return undefined;
  if (fields.length === 0) throw malformed('The changeSubjectName attribute holds no name.');
  const names = fields.find(({ children }) => children[0]?.contextTag !== undefined);
  const subject = fields.find((field) => field !== names);
  return {
    subject: subject ? readName(subject) : EMPTY_NAME,
    names: names?.children.map(readGeneralName) ?? [],
  };
}
