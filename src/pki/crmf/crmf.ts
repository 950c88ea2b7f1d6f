// Certificate request messages (RFC 4211, RFC 2511). The module's tags are implicit, except around a CHOICE.
import { readAlgorithm, type AlgorithmIdentifier } from '../asn1/algorithm-identifier.js';
import type { Asn1 } from '../asn1/asn1.js';
import * as der from '../asn1/der.js';
import { Tag } from '../asn1/tags.js';
import { readPublicKey, type PublicKey } from '../crypto/public-key.js';
import { malformed } from '../errors.js';
import { readExtensions, type Extension } from '../x509/extensions.js';
import { directoryName, readGeneralName } from '../x509/general-name.js';
import { readName, type Name } from '../x509/name.js';
import { readProof, type CrmfProof } from './proof.js';

/** RFC 4211 §6 and §7 */
export const CrmfControl = {
  regToken: '1.3.6.1.5.5.7.5.1.1',
  authenticator: '1.3.6.1.5.5.7.5.1.2',
  pkiPublicationInfo: '1.3.6.1.5.5.7.5.1.3',
  pkiArchiveOptions: '1.3.6.1.5.5.7.5.1.4',
  oldCertId: '1.3.6.1.5.5.7.5.1.5',
  protocolEncrKey: '1.3.6.1.5.5.7.5.1.6',
  altCertTemplate: '1.3.6.1.5.5.7.5.1.7',
  utf8Pairs: '1.3.6.1.5.5.7.5.2.1',
  certReq: '1.3.6.1.5.5.7.5.2.2',
} as const;

/** RFC 4211 §5 */
export interface CertTemplate {
  readonly serial?: bigint;
  readonly issuer?: Name;
  readonly notBefore?: Date;
  readonly notAfter?: Date;
  readonly subject?: Name;
  readonly publicKey?: PublicKey;
  /** Set in place of `publicKey` where the template names an algorithm but holds no key. */
  readonly keyAlgorithm?: AlgorithmIdentifier;
  readonly extensions: readonly Extension[];
}

export interface TypeAndValue {
  readonly type: string;
  readonly value: Asn1;
}

export interface CertReqMsg {
  readonly id: bigint;
  /** The CertRequest as received, which a signature proof covers. */
  readonly requestBytes: Buffer;
  readonly template: CertTemplate;
  readonly controls: readonly TypeAndValue[];
  readonly proof: CrmfProof | undefined;
  readonly regInfo: readonly TypeAndValue[];
}

export interface CertId {
  readonly issuer: Name;
  readonly serial: bigint;
}

function readTemplateKey(node: Asn1 | undefined): Pick<CertTemplate, 'publicKey' | 'keyAlgorithm'> {
  if (!node) return {};
  const fields = node.fields('public key');
  const keyAlgorithm = readAlgorithm(fields.next('algorithm'));
  return fields.next('key').bits('public key').length === 0
    ? { keyAlgorithm }
    : { publicKey: readPublicKey(node) };
}

export function readCertTemplate(node: Asn1): CertTemplate {
  const fields = node.fields('certificate template');
  fields.tagged(0);
  const serial = fields.tagged(1)?.bigint('serial number');
  fields.tagged(2);
  const issuer = fields.explicit(3);
  const validity = fields.tagged(4)?.fields('validity');
  const subject = fields.explicit(5);
  const key = readTemplateKey(fields.tagged(6));
  fields.tagged(7);
  fields.tagged(8);
  const extensions = readExtensions(fields.tagged(9));
  fields.end();
  return {
    serial,
    issuer: issuer && readName(issuer),
    notBefore: validity?.explicit(0)?.time('start of the validity'),
    notAfter: validity?.explicit(1)?.time('end of the validity'),
    subject: subject && readName(subject),
    ...key,
    extensions,
  };
}

export function readTypesAndValues(node: Asn1 | undefined, what: string): TypeAndValue[] {
  return (node?.items(`${what} list`) ?? []).map((item) => {
    const fields = item.fields(what);
    return { type: fields.next('type').oid(`${what} type`), value: fields.next('value') };
  });
}

export function readCertRequest(node: Asn1): Pick<CertReqMsg, 'id' | 'template' | 'controls'> {
  const fields = node.fields('CertRequest');
  const id = fields.next('certReqId').bigint('certReqId');
  if (BigInt.asIntN(161, id) !== id) throw malformed('The certReqId is longer than 20 bytes.');
  // MailTrusT v2 (table 10) leaves the template out. Its fields are tagged, and controls are not.
  const lacksTemplate = node.children.length === 2 && node.children[1]?.children[0]?.tag === Tag.sequence;
  const template = lacksTemplate ? { extensions: [] } : readCertTemplate(fields.next('certificate template'));
  const controls = readTypesAndValues(fields.optional(), 'control');
  fields.end();
  return { id, template, controls };
}

export function readCertReqMsg(node: Asn1): CertReqMsg {
  const fields = node.fields('CertReqMsg');
  const request = fields.next('CertRequest');
  const proof = fields.tagged(0) ?? fields.tagged(1) ?? fields.tagged(2) ?? fields.tagged(3);
  const regInfo = readTypesAndValues(fields.optional(Tag.sequence), 'regInfo');
  fields.end();
  const { id, template, controls } = readCertRequest(request);
  return { id, requestBytes: request.bytes, template, controls, proof: proof && readProof(proof), regInfo };
}

/** Tells bare CertReqMessages from other messages. */
export function looksLikeCrmf(node: Asn1): boolean {
  const [id, template] = node.children[0]?.children[0]?.children ?? [];
  return node.children[0]?.tag === Tag.sequence && id?.tag === Tag.integer && template?.tag === Tag.sequence;
}

export const controlValue = (entries: readonly TypeAndValue[], type: string): Asn1 | undefined =>
  entries.find((entry) => entry.type === type)?.value;

/** RFC 4211 §6.5 */
export function readCertId(node: Asn1): CertId {
  const fields = node.fields('CertId');
  const { name } = readGeneralName(fields.next('issuer'));
  if (!name) throw malformed('The issuer in a CertId must be a directory name.');
  return { issuer: name, serial: fields.next('serial number').bigint('serial number') };
}

export const encodeCertId = ({ issuer, serial }: CertId): Buffer =>
  der.sequence(directoryName(issuer).der, der.integer(serial));
