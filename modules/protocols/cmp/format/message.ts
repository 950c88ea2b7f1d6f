// PKIMessage (RFC 4210 §5.1). The module's tags are explicit.
import type { Message } from '#dispatch/protocol.js';
import { readAlgorithm, type AlgorithmIdentifier } from '#pki/asn1/algorithm-identifier.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { findElementEnd, readElementHeader } from '#pki/asn1/framing.js';
import { Tag } from '#pki/asn1/tags.js';
import { isPasswordMac } from '#pki/crypto/password-mac.js';
import { attempt, malformed } from '#pki/errors.js';
import { readGeneralName, type GeneralName } from '#pki/x509/general-name.js';

/** RFC 6712 §3.4 */
export const MEDIA_TYPE = 'application/pkixcmp';

/** In the order of their tags (§5.1.2). */
export const BODY_TYPES = [
  ...[
    'ir',
    'ip',
    'cr',
    'cp',
    'p10cr',
    'popdecc',
    'popdecr',
    'kur',
    'kup',
    'krr',
    'krp',
    'rr',
    'rp',
    'ccr',
    'ccp',
  ],
  ...[
    'ckuann',
    'cann',
    'rann',
    'crlann',
    'pkiconf',
    'nested',
    'genm',
    'genp',
    'error',
    'certConf',
    'pollReq',
    'pollRep',
  ],
] as const;
export type BodyType = (typeof BODY_TYPES)[number];

const ID_IT = '1.3.6.1.5.5.7.4';

/** §5.3.19, and RFC 9810 for those above 16. */
export const InfoType = {
  currentCrl: `${ID_IT}.6`,
  revocationPassphrase: `${ID_IT}.12`,
  implicitConfirm: `${ID_IT}.13`,
  confirmWaitTime: `${ID_IT}.14`,
  origPkiMessage: `${ID_IT}.15`,
  certProfile: `${ID_IT}.21`,
} as const;

export interface Info {
  readonly type: string;
  readonly value: Asn1 | undefined;
}

/** §5.1.1. messageTime is not checked: old devices have no clock, and a replay only gets the old outcome. */
export interface Header {
  readonly pvno: number;
  readonly sender: GeneralName;
  readonly recipient: GeneralName;
  readonly protectionAlg?: AlgorithmIdentifier;
  readonly senderKid?: Buffer;
  readonly recipKid?: Buffer;
  readonly transactionId?: Buffer;
  readonly senderNonce?: Buffer;
  readonly recipNonce?: Buffer;
  readonly freeText: readonly string[];
  readonly generalInfo: readonly Info[];
}

/** All that is needed to verify a message and to answer it, even where its body does not parse. */
export interface Envelope {
  readonly header: Header;
  /** The ProtectedPart, from the bytes as received (§5.1.3). */
  readonly protectedPart: Buffer;
  readonly protection: Buffer | undefined;
  readonly extraCerts: readonly Asn1[];
  /** Throws a PkiError for a body that does not parse. */
  body(): { readonly type: BodyType; readonly content: Asn1 };
}

export function readInfos(node: Asn1 | undefined): Info[] {
  return (node?.items('info list') ?? []).map((item) => {
    const fields = item.fields('InfoTypeAndValue');
    return { type: fields.next('type').oid('info type'), value: fields.optional() };
  });
}

export const encodeInfo = (type: string, value?: der.Part): Buffer => der.sequence(der.oid(type), value);

export const infoValue = (infos: readonly Info[], type: string): Asn1 | undefined =>
  infos.find((info) => info.type === type)?.value;

/** RFC 9810 §5.1.1.4: a name for each request of the body, in their order. An empty one names none. */
export function certProfilesOf({ generalInfo }: Header): string[] {
  const value = infoValue(generalInfo, InfoType.certProfile);
  if (!value) return [];
  // The Siemens client sends one name without the list around it.
  const names = value.tag === Tag.utf8String ? [value] : value.items('certProfile');
  return names.map((name) => name.text('certProfile name'));
}

/** Each request of a message gets a copy of its lines, and keeps no more than these. */
const MAX_FREE_TEXTS = 50;

export const readFreeText = (node: Asn1 | undefined): string[] =>
  node?.children.slice(0, MAX_FREE_TEXTS).flatMap((text) => attempt(() => text.text('text')) ?? []) ?? [];

function readHeader(node: Asn1): Header {
  const fields = node.fields('CMP header');
  const pvno = fields.next('version').number('CMP version');
  const sender = readGeneralName(fields.next('sender'));
  const recipient = readGeneralName(fields.next('recipient'));
  fields.tagged(0);
  const algorithm = fields.explicit(1);
  const header = {
    pvno,
    sender,
    recipient,
    protectionAlg: algorithm && readAlgorithm(algorithm),
    senderKid: fields.explicit(2)?.octets('senderKID'),
    recipKid: fields.explicit(3)?.octets('recipKID'),
    transactionId: fields.explicit(4)?.octets('transactionID'),
    senderNonce: fields.explicit(5)?.octets('senderNonce'),
    recipNonce: fields.explicit(6)?.octets('recipNonce'),
    freeText: readFreeText(fields.explicit(7)),
    generalInfo: readInfos(fields.explicit(8)),
  };
  fields.end();
  return header;
}

export function readEnvelope(node: Asn1): Envelope {
  const fields = node.fields('CMP message');
  const header = fields.next('header');
  const body = fields.next('body');
  const protection = fields.explicit(0)?.bits('protection');
  const extraCerts = fields.explicit(1)?.items('extraCerts') ?? [];
  fields.end();
  return {
    header: readHeader(header),
    protectedPart: der.sequence(header.bytes, body.bytes),
    protection,
    extraCerts,
    body() {
      const type = BODY_TYPES[body.contextTag ?? -1];
      if (!type) throw malformed('The CMP message has a body of an unknown type.');
      return { type, content: body.inner(`${type} body`) };
    },
  };
}

/** The outermost elements of a message that does not parse, as far as their lengths hold. */
function splitBroken(bytes: Buffer): Buffer[] {
  const parts: Buffer[] = [];
  let offset = attempt(() => readElementHeader(bytes))?.contentStart ?? bytes.length;
  while (parts.length < 3) {
    const start = offset;
    offset = attempt(() => findElementEnd(bytes, start)) ?? Infinity;
    if (offset > bytes.length) break;
    parts.push(bytes.subarray(start, offset));
  }
  return parts;
}

function headerNodeOf(message: Message): Asn1 | undefined {
  if (message.kind !== 'broken') return message.kind === 'ber' ? message.node.children[0] : undefined;
  const [header] = splitBroken(message.bytes);
  return header && attempt(() => Asn1.parse(header, 'CMP header'));
}

/** A version and then two general names. */
export function looksLikeCmp(message: Message): boolean {
  const [pvno, sender, recipient] = headerNodeOf(message)?.children ?? [];
  return pvno?.tag === Tag.integer && sender?.contextTag !== undefined && recipient?.contextTag !== undefined;
}

/** What can be saved for addressing a refusal. */
export function salvageHeader(message: Message | undefined): Header | undefined {
  const node = message && headerNodeOf(message);
  return node && attempt(() => readHeader(node));
}

/** A broken body under a sound header and MAC is still verified, so that its refusal is MACed too. */
export function envelopeOf(message: Message): Envelope {
  if (message.kind === 'ber') return readEnvelope(message.node);
  if (message.kind === 'text') throw malformed('The message is not CMP.');
  const [headerBytes, bodyBytes, protectionBytes] = splitBroken(message.bytes);
  const header = salvageHeader(message);
  const protection =
    protectionBytes &&
    attempt(() => Asn1.parse(protectionBytes, 'protection').inner('protection').bits('protection'));
  if (!header?.protectionAlg || !isPasswordMac(header.protectionAlg) || !protection) throw message.error;
  const body = (): never => {
    throw message.error;
  };
  return { header, protectedPart: der.sequence(headerBytes, bodyBytes), protection, extraCerts: [], body };
}
