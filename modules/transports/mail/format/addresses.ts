import { domainToASCII } from 'node:url';
import { isDeliverable } from '#runtime/mail-address.js';

/** RFC 1035 §2.3.4. Converting a domain takes quadratic time. */
const LONGEST_DOMAIN = 255;

/** In lower case, and with the sub-address (RFC 5233 §1) apart. */
function split(address: string): { user: string; detail: string | undefined; domain: string } {
  const lower = address.normalize().toLowerCase();
  const at = lower.lastIndexOf('@');
  const [user = '', ...details] = lower.slice(0, Math.max(at, 0)).split('+');
  return { user, detail: details.join('+') || undefined, domain: lower.slice(at + 1) };
}

export const domainOf = (address: string): string => split(address).domain;

export const hasSubaddress = (address: string): boolean => address.includes('+');

export const withLowerCaseDomain = (address: string): string =>
  address.slice(0, address.lastIndexOf('@') + 1) + domainOf(address);

export const isInternational = (address: string): boolean => /[^ -~]/.test(address);

/** Deliverable, but for letters and digits of any script before the "@" (RFC 6531 §3.3). */
export function isMailable(address: string): boolean {
  const at = address.lastIndexOf('@');
  const octets = (character: string): string => 'x'.repeat(Buffer.byteLength(character));
  return isDeliverable(address.slice(0, at).replace(/[\p{L}\p{M}\p{N}]/gu, octets) + address.slice(at));
}

/** Equal for all spellings that usually reach one person. */
export function mailboxOf(address: string): string {
  const { user, domain } = split(withAsciiDomain(address));
  return `${user}@${domain}`;
}

/** The mail libraries decode international domains, and only the ASCII form travels everywhere. */
export function withAsciiDomain(address: string): string {
  const at = address.lastIndexOf('@') + 1;
  const domain = address.slice(at);
  return domain.length > LONGEST_DOMAIN || !isInternational(domain)
    ? address
    : address.slice(0, at) + domainToASCII(domain);
}

export const isOwnAddress = (address: string, own: string): boolean => mailboxOf(address) === mailboxOf(own);

/** What one of the gateway's addresses adds to the plain one. */
export function profileIn(address: string, own: string): string | undefined {
  const { detail } = split(address);
  return isOwnAddress(address, own) && detail !== split(own).detail ? detail : undefined;
}

export function addressOfProfile(profile: string, own: string): string {
  const { user, domain } = split(own);
  return `${user}+${profile}@${domain}`;
}
