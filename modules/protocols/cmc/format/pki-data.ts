// The bodies of a Full PKI Request and Response (RFC 2797 §3). The module's tags are implicit.
import type { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { readCertReqMsg, type CertReqMsg } from '#pki/crmf/crmf.js';
import { readPkcs10, type Pkcs10 } from '#pki/csr/pkcs10.js';
import { limitExceeded, malformed } from '#pki/errors.js';
import { ControlType, type ControlName } from './identifiers.js';

const MAX_BODY_PART_ID = 0xffffffff;
/** More than any setting allows of layers. */
const MAX_PATH_LENGTH = 40;

/** The body part ids of the enclosing PKIData, and of a request that has none of its own (§3.4, §5.1). */
export const WHOLE_MESSAGE = 0;
export const SIMPLE_REQUEST = 1;

export interface Control {
  readonly id: number;
  readonly type: string;
  readonly values: readonly Asn1[];
}

export type TaggedRequest = { readonly id: number; readonly der: Buffer } & (
  | { readonly kind: 'pkcs10'; readonly pkcs10: Pkcs10 }
  | { readonly kind: 'crmf'; readonly crmf: CertReqMsg }
  | { readonly kind: 'other'; readonly type: string }
);

export interface TaggedContent {
  readonly id: number;
  readonly contentInfo: Asn1;
}

export interface PkiData {
  readonly der: Buffer;
  readonly controls: readonly Control[];
  readonly requests: readonly TaggedRequest[];
  /** The reqSequence as received, which an identity proof covers. */
  readonly requestBytes: Buffer;
  readonly contents: readonly TaggedContent[];
  readonly otherIds: readonly number[];
  /** It only stands for a PKCS#10 request that came without a PKIData. */
  readonly isSimple: boolean;
}

/** Some clients write the upper half of the range as negative numbers. */
function asBodyPartId(value: bigint): number {
  if (value > MAX_BODY_PART_ID || value < -(2 ** 31))
    throw malformed('A body part id does not fit in 4 bytes.');
  return Number(value);
}

export const readBodyPartId = (node: Asn1): number => asBodyPartId(node.bigint('body part id'));
export const readBodyPartIds = (node: Asn1): number[] => node.items('body part list').map(readBodyPartId);
export const encodeBodyPartIds = (ids: readonly number[]): Buffer => der.sequenceOf(ids.map(der.integer));

/** A BodyPartReference (RFC 5272 §6.1.1), as a path through nested messages. */
export function readBodyPartPath(node: Asn1): number[] {
  if (node.children.length > MAX_PATH_LENGTH)
    throw limitExceeded(`A body part path has more than the limit of ${MAX_PATH_LENGTH} steps.`);
  return node.isConstructed ? readBodyPartIds(node) : [readBodyPartId(node)];
}

export const readControls = (node: Asn1): Control[] =>
  node.items('control sequence').map((item) => {
    const fields = item.fields('control');
    return {
      id: readBodyPartId(fields.next('body part id')),
      type: fields.next('type').oid('control type'),
      values: fields.next('values').items('control values'),
    };
  });

export const readContents = (node: Asn1): TaggedContent[] =>
  node.items('CMS sequence').map((item) => {
    const fields = item.fields('TaggedContentInfo');
    return { id: readBodyPartId(fields.next('body part id')), contentInfo: fields.next('content') };
  });

export const valuesOf = (controls: readonly Control[], name: ControlName): Asn1[] =>
  controls.flatMap(({ type, values }) => (type === ControlType[name] ? values : []));

function readTaggedRequest(node: Asn1): TaggedRequest {
  if (node.contextTag === 1) {
    const crmf = readCertReqMsg(node);
    return { kind: 'crmf', id: asBodyPartId(crmf.id), der: node.bytes, crmf };
  }
  const fields = node.fields('tagged request');
  const common = { id: readBodyPartId(fields.next('body part id')), der: node.bytes };
  if (node.contextTag === 0) return { kind: 'pkcs10', ...common, pkcs10: readPkcs10(fields.next('request')) };
  if (node.contextTag === 2)
    return { kind: 'other', ...common, type: fields.next('type').oid('request type') };
  throw malformed('A request in the PKIData is neither PKCS#10 nor CRMF.');
}

export function readPkiData(node: Asn1): PkiData {
  const fields = node.fields('PKIData');
  const controls = readControls(fields.next('control sequence'));
  const requests = fields.next('request sequence');
  const contents = readContents(fields.next('CMS sequence'));
  const others = fields.next('sequence of other messages').items('sequence of other messages');
  fields.end();
  return {
    der: node.bytes,
    controls,
    requests: requests.items('request sequence').map(readTaggedRequest),
    requestBytes: requests.bytes,
    contents,
    otherIds: others.map((other) => readBodyPartId(other.fields('OtherMsg').next('body part id'))),
    isSimple: false,
  };
}

export function readSimpleRequest(node: Asn1): PkiData {
  const pkcs10 = readPkcs10(node);
  return {
    der: pkcs10.signedBytes,
    controls: [],
    requests: [{ kind: 'pkcs10', id: SIMPLE_REQUEST, der: pkcs10.der, pkcs10 }],
    requestBytes: pkcs10.signedBytes,
    contents: [],
    otherIds: [],
    isSimple: true,
  };
}

export const bodyPartIdsOf = ({ controls, requests, contents, otherIds }: PkiData): number[] => [
  ...[...controls, ...requests, ...contents].map(({ id }) => id),
  ...otherIds,
];

export const encodeControl = (id: number, name: ControlName, value: Buffer): Buffer =>
  der.sequence(der.integer(id), der.oid(ControlType[name]), der.setOf([value]));
