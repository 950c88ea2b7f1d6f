// CMCStatusInfo (RFC 2797 §5.1) and CMCStatusInfoV2 (RFC 5272 §6.1).
import type { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { Tag } from '#pki/asn1/tags.js';
import { encodeBodyPartIds, readBodyPartPath } from './pki-data.js';

/** In the order of their codes. */
const STATUSES = [
  'success',
  'reserved',
  'failed',
  'pending',
  'noSupport',
  'confirmRequired',
  'popRequired',
  'partial',
] as const;

const FAIL_INFOS = [
  'badAlg',
  'badMessageCheck',
  'badRequest',
  'badTime',
  'badCertId',
  'unsupportedExt',
  'mustArchiveKeys',
  'badIdentity',
  'popRequired',
  'popFailed',
  'noKeyReuse',
  'internalCAError',
  'tryLater',
  'authDataFail',
] as const;

export type FailInfo = (typeof FAIL_INFOS)[number];

export interface StatusInfo {
  readonly status: (typeof STATUSES)[number];
  /** Each body part as a path through nested messages. */
  readonly parts: readonly (readonly number[])[];
  readonly text?: string;
  readonly failInfo?: FailInfo;
  readonly pending?: { readonly token: Buffer; readonly time: Date };
}

/** Version 1 has no paths, and names the nested message in place of a part of it. */
export function encodeStatus({ status, parts, text, failInfo, pending }: StatusInfo, version: 1 | 2): Buffer {
  const references = parts.map((path) =>
    version === 2 && path.length > 1 ? encodeBodyPartIds(path) : der.integer(path[0] ?? 0),
  );
  return der.sequence(
    der.integer(STATUSES.indexOf(status)),
    der.sequenceOf(references),
    text !== undefined && der.utf8String(text),
    failInfo && der.integer(FAIL_INFOS.indexOf(failInfo)),
    pending && der.sequence(der.octetString(pending.token), der.generalizedTime(pending.time)),
  );
}

/** Reads either version. A status of a later specification reads as `reserved`. */
export function readStatus(node: Asn1): StatusInfo {
  const fields = node.fields('status');
  const status = STATUSES[fields.next('code').number('status code')] ?? 'reserved';
  const parts = fields.next('body part list').items('body part list').map(readBodyPartPath);
  const text = fields.optional(Tag.utf8String)?.text('status text');
  const code = fields.optional(Tag.integer)?.number('failInfo');
  const [token, time] = fields.optional(Tag.sequence)?.children ?? [];
  return {
    status,
    parts,
    text,
    failInfo: code === undefined ? undefined : FAIL_INFOS[code],
    pending:
      token && time && token.tag !== Tag.oid
        ? { token: token.content, time: time.time('pendTime') }
        : undefined,
  };
}
