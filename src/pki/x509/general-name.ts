import { isIP, SocketAddress } from 'node:net';
import { domainToASCII } from 'node:url';
import { Asn1 } from '../asn1/asn1.js';
import * as der from '../asn1/der.js';
import { malformed } from '../errors.js';
import { printable, quoted } from '../text.js';
import { parseName } from './name-parser.js';
import { comparableName, formatName, readName, type Name } from './name.js';

export const GENERAL_NAME_TYPES = ['dns', 'email', 'ip', 'uri', 'upn', 'dn', 'other'] as const;
export type GeneralNameType = (typeof GENERAL_NAME_TYPES)[number];

/** RFC 5280 §4.2.1.6, with its bytes as received. */
export interface GeneralName {
  readonly type: GeneralNameType;
  readonly value: string;
  readonly der: Buffer;
  /** Set for the type `dn`. */
  readonly name?: Name;
}

export const MAX_HOST_LENGTH = 253;
const MAX_AUTHORITY_LENGTH = 1024;
const USER_PRINCIPAL_NAME = '1.3.6.1.4.1.311.20.2.3';
const TEXT_TYPES: Partial<Record<number, GeneralNameType>> = { 1: 'email', 2: 'dns', 6: 'uri' };

function formatAddress(bytes: Buffer): string {
  if (bytes.length === 4) return bytes.join('.');
  if (bytes.length !== 16) return bytes.toString('hex');
  const address = bytes.toString('hex').replace(/.{4}(?!$)/g, '$&:');
  return new SocketAddress({ address, family: 'ipv6' }).address;
}

export function encodeAddress(address: string): Buffer {
  if (isIP(address) === 4) return Buffer.from(address.split('.').map(Number));
  // The URL parser rewrites an embedded IPv4 address as groups.
  const [head = [], tail = []] = new URL(`http://[${address}]`).hostname
    .slice(1, -1)
    .split('::')
    .map((half) => half.split(':').filter(Boolean));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill(''), ...tail];
  return Buffer.from(groups.map((group) => group.padStart(4, '0')).join(''), 'hex');
}

export const directoryName = (name: Name): GeneralName => ({
  type: 'dn',
  value: formatName(name),
  der: der.explicit(4, name.der),
  name,
});

export function readGeneralName(node: Asn1): GeneralName {
  const { contextTag, bytes, content } = node;
  if (contextTag === undefined || contextTag > 8) throw malformed('A general name has an unknown form.');
  const textType = TEXT_TYPES[contextTag];
  if ((textType || contextTag === 7) && node.isConstructed)
    throw malformed('A general name is wrongly tagged.');
  if (textType) return { type: textType, value: content.toString('latin1'), der: bytes };
  if (contextTag === 7) return { type: 'ip', value: formatAddress(content), der: bytes };
  if (contextTag === 4) return { ...directoryName(readName(node.inner('directory name'))), der: bytes };
  if (contextTag === 0) {
    const fields = node.fields('otherName');
    if (fields.next('type').oid('otherName type') === USER_PRINCIPAL_NAME) {
      return { type: 'upn', value: fields.next('value').inner('UPN').text('UPN'), der: bytes };
    }
  }
  return { type: 'other', value: bytes.toString('hex'), der: bytes };
}

type Spelled = Omit<GeneralName, 'der'>;

export const formatGeneralName = ({ type, value }: Spelled): string => `${type}:${printable(value)}`;

/** RFC 5280 §7.2 to §7.5: host names compare without case, the local part of a mailbox with it. */
export function comparableValue({ type, value, name }: Spelled): string {
  if (name) return comparableName(name);
  if (type === 'dns' || type === 'upn') return value.toLowerCase();
  const at = type === 'email' ? value.lastIndexOf('@') : -1;
  return at < 0 ? value : value.slice(0, at) + value.slice(at).toLowerCase();
}

export const sameGeneralName = (a: GeneralName, b: GeneralName): boolean =>
  a.type === b.type && comparableValue(a) === comparableValue(b);

/** RFC 3986 §3.2 */
export const authorityOf = (uri: string): string | undefined =>
  /^[a-z][a-z\d+.-]*:\/\/([^/?#]*)/i.exec(uri)?.[1];

/** The URL parser takes quadratic time over an international host, wherever it finds one behind the scheme. */
function isUri(text: string): boolean {
  const authority = /^(?:https?|wss?|ftp|file):[/\\]*([^/?#]*)/i.exec(text)?.[1] ?? '';
  return /^[\x21-\x7e]+$/.test(text) && authority.length <= MAX_AUTHORITY_LENGTH && URL.canParse(text);
}

const HOST = String.raw`(?:\w(?:[\w-]{0,61}\w)?\.)*\w(?:[\w-]{0,61}\w)?`;
const DNS_NAME = new RegExp(String.raw`^(?=.{1,${MAX_HOST_LENGTH}}$)(?:\*\.)?${HOST}$`);
const MAILBOX = new RegExp(String.raw`^(?=.{3,254}$)[\w.!#$%&'*+/=?^\x60{|}~-]+@${HOST}$`);

const SYNTAX: Record<GeneralNameType, (value: string) => boolean> = {
  dns: (value) => DNS_NAME.test(value),
  email: (value) => MAILBOX.test(value),
  ip: (value) => isIP(value) !== 0,
  uri: isUri,
  upn: (value) => value !== '' && printable(value) === value,
  dn: (value) => value !== '',
  other: () => true,
};

export const isWellFormed = ({ type, value }: Spelled): boolean => SYNTAX[type](value);

const ENCODERS: Record<GeneralNameType, (value: string) => Buffer> = {
  dns: (value) => der.implicit(2, der.ia5String(/^[ -~]*$/.test(value) ? value : domainToASCII(value))),
  email: (value) => der.implicit(1, der.ia5String(value)),
  ip: (value) =>
    der.implicit(
      7,
      der.octetString(isIP(value) && !value.includes('%') ? encodeAddress(value) : Buffer.of()),
    ),
  uri: (value) => der.implicit(6, der.ia5String(value)),
  upn: (value) =>
    der.implicit(0, der.sequence(der.oid(USER_PRINCIPAL_NAME), der.explicit(0, der.utf8String(value)))),
  dn: (value) => directoryName(parseName(value)).der,
  other: (value) => Buffer.from(value, 'hex'),
};

function guessType(value: string): GeneralNameType {
  if (isIP(value)) return 'ip';
  if (value.includes(':')) return 'uri';
  return value.includes('@') ? 'email' : 'dns';
}

/** Reads `dns:host`, `email:…`, `ip:…`, `uri:…`, `upn:…` or `dn:…`. Without a prefix the form decides. */
export function parseGeneralName(input: string): GeneralName {
  const text = input.trim();
  const prefixed = GENERAL_NAME_TYPES.find((type) => text.toLowerCase().startsWith(`${type}:`));
  const type = prefixed ?? guessType(text);
  const value = prefixed ? text.slice(prefixed.length + 1).trim() : text;
  const name = readGeneralName(Asn1.parse(ENCODERS[type](value), 'name'));
  if (!isWellFormed(name)) throw malformed(`${quoted(text)} is not a valid ${type} name.`);
  return name;
}
