// The values of a profile's `names.allow`, `names.deny` and `names.subject`.
import { isIP } from 'node:net';
import * as z from 'zod';
import { flag, wholeNumber } from '#config/values.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import { isOid } from '#pki/asn1/oid.js';
import { attempt } from '#pki/errors.js';
import { GENERAL_NAME_TYPES, readGeneralName } from '#pki/x509/general-name.js';
import type { TypedName } from '#pki/x509/hosts.js';
import { findAttributeType } from '#pki/x509/name-attributes.js';
import { parseSubtree } from '#pki/x509/name-constraints.js';

/** The entry of `names.allow` for a whole type of name, or for one type of otherName. */
export function isWholeForm(entry: string): boolean {
  if (entry.startsWith('other:')) return isOid(entry.slice('other:'.length));
  return GENERAL_NAME_TYPES.some((type) => entry === `${type}:*`);
}

/** A name constraint, a UPN's domain in the manner of a mailbox's, or a single address. */
export function parseEntry(entry: string): TypedName {
  if (entry.startsWith('upn:')) return { ...parseEntry(entry.replace('upn:', 'email:')), type: 'upn' };
  const family = entry.startsWith('ip:') ? isIP(entry.slice('ip:'.length)) : 0;
  const subtree = family ? `${entry}/${family === 4 ? 32 : 128}` : entry;
  return readGeneralName(Asn1.parse(parseSubtree(subtree), 'name'));
}

const isEntry = (entry: string): boolean => attempt(() => parseEntry(entry)) !== undefined;

const ENTRY_HINT =
  'must be a type and a name, as in dns:example.com, dns:.example.com, ip:10.0.0.0/8, email:example.com, upn:example.com, uri:example.com or dn:O=Example';
const ALLOWED_HINT = `${ENTRY_HINT}, a whole type, as in dns:*, or other: and an OID`;

export const deniedEntry = z.string(ENTRY_HINT).refine(isEntry, ENTRY_HINT);
export const allowedEntry = z
  .string(ALLOWED_HINT)
  .refine((entry) => isWholeForm(entry) || isEntry(entry), ALLOWED_HINT);

function isPattern(text: string): boolean {
  try {
    return new RegExp(text, 'u') instanceof RegExp;
  } catch {
    return false;
  }
}

export const pattern = z.string().refine(isPattern, 'must be a regular expression');

const attributeRule = z
  .strictObject(
    {
      required: flag.optional(),
      fixed: z.string('must be text; put a number in quotes').min(1, 'must not be empty').optional(),
      pattern: pattern.optional(),
      max: wholeNumber(1).prefault(1),
    },
    'must be a rule such as { required: true }, or {} for none',
  )
  .refine(
    (rule) => rule.fixed === undefined || rule.pattern === undefined,
    'must not have both fixed and pattern',
  );

export type AttributeRule = z.output<typeof attributeRule>;

export const attributeRules = z
  .record(z.string(), attributeRule, 'must give a rule for each attribute, as in { CN: { required: true } }')
  .superRefine((rules, context) => {
    const labels = new Map<string, string>();
    for (const label of Object.keys(rules)) {
      const oid = findAttributeType(label)?.oid ?? '';
      const message = !isOid(oid)
        ? 'must be an attribute such as CN, O, OU, C or DC, or an OID'
        : labels.has(oid) && `must not repeat the attribute ${labels.get(oid) ?? ''}`;
      if (message) context.addIssue({ code: 'custom', path: [label], message });
      labels.set(oid, label);
    }
  });
