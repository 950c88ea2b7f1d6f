// The hosts and mailboxes that software reads out of names.
import { isIP } from 'node:net';
import { domainToASCII } from 'node:url';
import { Asn1 } from '../asn1/asn1.js';
import { attempt } from '../errors.js';
import { authorityOf, isWellFormed, MAX_HOST_LENGTH, type GeneralName } from './general-name.js';
import { COMMON_NAME, EMAIL_ADDRESS, MAIL, UNSTRUCTURED_NAME } from './name-attributes.js';
import type { Name, NameAttribute } from './name.js';
import { prepare, prepareExact } from './string-preparation.js';

const SMTP_UTF8_MAILBOX = '1.3.6.1.5.5.7.8.9';
const IDEOGRAPHIC_FULL_STOP = /\u3002/g;
/** A device's EUI-64, which has the syntax of an IPv6 address by chance. */
const HARDWARE_ADDRESS = /^(?:[\da-f]{2}:){7}[\da-f]{2}$/i;
/** RFC 3986 §3.2, without the forms on which URL parsers disagree. */
const AUTHORITY = /^(?:[\w.~%!$&'()*+,;=:-]*@)?([\w.*-]+)(?::\d*)?$/;

/** A name as it is judged, apart from where and how it is encoded. */
export interface TypedName extends Omit<GeneralName, 'der'> {
  readonly der?: Buffer;
  /** It is no string, and could be anything to its reader. */
  readonly isOpaque?: boolean;
}

const opaque = (type: 'dns' | 'email', hex: string): TypedName => ({
  type,
  value: `#${hex}`,
  isOpaque: true,
});

export const isWithinDomain = (host: string, domain: string): boolean =>
  `.${host.toLowerCase()}`.endsWith(`.${domain.toLowerCase()}`);

/** RFC 5280 §7.2. A host that changes under string preparation has two readings, and is left as it is. */
function toALabels(host: string): string {
  const isInternational = /[^ -~]/.test(host) && host.length <= MAX_HOST_LENGTH;
  const isPrepared =
    isInternational && /^[\p{L}\p{M}\p{N}_.*-]+$/u.test(host) && prepare(host) === host.toLowerCase();
  return (isPrepared && domainToASCII(host)) || host;
}

function mailbox(address: string): TypedName {
  const hostStart = address.lastIndexOf('@') + 1;
  return { type: 'email', value: address.slice(0, hostStart) + toALabels(address.slice(hostStart)) };
}

function writtenHost({ type, value }: TypedName): string | undefined {
  if (type === 'dns') return value;
  if (type === 'uri') return AUTHORITY.exec(authorityOf(value) ?? '')?.[1];
  if (type !== 'email' && type !== 'upn') return undefined;
  const isOneAddress = prepareExact(value).split('@').length === 2 && !/\p{Cc}/u.test(value);
  return isOneAddress ? /^[^@]+@(.*)$/.exec(value)?.[1] : undefined;
}

/** In lower case. Undefined where there is none, or it can be read in two ways, as with a closing dot or a NUL. */
export function hostOf(name: TypedName): string | undefined {
  const host = writtenHost(name) ?? '';
  const isPlain = host.length <= MAX_HOST_LENGTH && /^(?:\*\.)?[\w-]+(?:\.[\w-]+)*$/.test(host);
  return isPlain ? host.toLowerCase() : undefined;
}

/** URL parsers take such a host for an IPv4 address, however it is spelled. */
export const endsInNumber = (host: string): boolean => /(?:^|\.)(?:\d+|0x[\da-f]*)$/i.test(host);

/** The type of an otherName, and the tag number of the remaining kinds of `other`. */
export function otherFormOf(der: Buffer): string {
  const node = Asn1.parse(der, 'name');
  return node.contextTag === 0 ? node.fields('otherName').next('type').oid('type') : String(node.contextTag);
}

/** An SmtpUTF8Mailbox as the mail address that it is (RFC 9598 §6), and any other name unchanged. */
export function typedName(name: GeneralName): TypedName {
  if (name.type !== 'other' || otherFormOf(name.der) !== SMTP_UTF8_MAILBOX) return name;
  const [, value, ...extra] = Asn1.parse(name.der, 'name').children;
  const address = extra.length === 0 ? attempt(() => value?.inner('mailbox').text('mailbox')) : undefined;
  return address === undefined ? opaque('email', name.value) : mailbox(address);
}

const asSeen = (text: string): string => prepareExact(text).replace(IDEOGRAPHIC_FULL_STOP, '.');

/** Whether a host name, or a wildcard for one, could ever match the text. */
export const resemblesHost = (text: string): boolean => /^[\p{L}\p{M}\p{N}_.*-]+$/u.test(asSeen(text));

/** One word with a dot, `*` or `@` is a host or mailbox. Anything else names a person or a thing. */
function nameInText(text: string): TypedName | undefined {
  const [value, seen] = [text.trim(), asSeen(text)];
  if (seen.includes(' ')) return undefined;
  if (isIP(seen)) return HARDWARE_ADDRESS.test(seen) ? undefined : { type: 'ip', value };
  if (seen.includes('@')) return mailbox(value);
  return /\*|.\../.test(seen) ? { type: 'dns', value: toALabels(value) } : undefined;
}

function nameInAttribute({ type, value, isText }: NameAttribute): TypedName | undefined {
  if (type === EMAIL_ADDRESS || type === MAIL) return isText ? mailbox(value.trim()) : opaque('email', value);
  if (type !== COMMON_NAME && type !== UNSTRUCTURED_NAME) return undefined;
  return isText ? nameInText(value) : opaque('dns', value);
}

/** Old software still takes a host, address or mailbox from a distinguished name. */
export const namesInAttributes = ({ rdns }: Name): TypedName[] =>
  rdns.flat().flatMap((attribute) => nameInAttribute(attribute) ?? []);

/** The common names that are fit to be DNS names and are not among these alternative names. */
export function hostsOnlyInCommonName({ rdns }: Name, names: readonly GeneralName[]): string[] {
  const listed = new Set(names.filter(({ type }) => type === 'dns').map(hostOf));
  const hosts = rdns
    .flat()
    .flatMap((attribute) => (attribute.type === COMMON_NAME && nameInAttribute(attribute)) || [])
    .flatMap((name) => (name.type === 'dns' && isWellFormed(name) && hostOf(name)) || []);
  return [...new Set(hosts)].filter((host) => !endsInNumber(host) && !listed.has(host));
}
