// PKIStatusInfo (RFC 4210 §5.2.3).
import type { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { Tag } from '#pki/asn1/tags.js';
import { readFreeText } from './message.js';

export const Status = { accepted: 0, grantedWithMods: 1, rejection: 2, waiting: 3 } as const;

/** In the order of their bits. */
export const FAILURES = [
  ...['badAlg', 'badMessageCheck', 'badRequest', 'badTime', 'badCertId', 'badDataFormat', 'wrongAuthority'],
  ...['incorrectData', 'missingTimeStamp', 'badPOP', 'certRevoked', 'certConfirmed', 'wrongIntegrity'],
  ...[
    'badRecipientNonce',
    'timeNotAvailable',
    'unacceptedPolicy',
    'unacceptedExtension',
    'addInfoNotAvailable',
  ],
  ...['badSenderNonce', 'badCertTemplate', 'signerNotTrusted', 'transactionIdInUse', 'unsupportedVersion'],
  ...['notAuthorized', 'systemUnavail', 'systemFailure', 'duplicateCertReq'],
] as const;
export type Failure = (typeof FAILURES)[number];

export function encodeStatus(status: number, text?: string, failures: readonly Failure[] = []): Buffer {
  return der.sequence(
    der.integer(status),
    text !== undefined && der.sequence(der.utf8String(text)),
    failures.length > 0 && der.flags(failures.map((failure) => FAILURES.indexOf(failure))),
  );
}

export const isAcceptance = (status: number): boolean =>
  status === Status.accepted || status === Status.grantedWithMods;

export function readStatus(node: Asn1): { status: number; text: string; failures: Failure[] } {
  const fields = node.fields('PKIStatusInfo');
  const status = fields.next('status').number('status');
  const text = readFreeText(fields.optional(Tag.sequence)).join(' ');
  const bits = fields.optional(Tag.bitString)?.flags('failInfo') ?? [];
  return { status, text, failures: bits.flatMap((bit) => FAILURES[bit] ?? []) };
}
