import * as z from 'zod';
import { durationText, flag, objectName, wholeNumber } from '#config/values.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import { isOid } from '#pki/asn1/oid.js';
import { KEY_SPECS } from '#pki/crypto/key-generation.js';
import { CURVES } from '#pki/crypto/public-key.js';
import { attempt } from '#pki/errors.js';
import { ExtensionId, KEY_PURPOSES } from '#pki/x509/extensions.js';
import { GENERAL_NAME_TYPES } from '#pki/x509/general-name.js';
import { parseSubtree } from '#pki/x509/name-constraints.js';
import { allowedEntry, attributeRules, deniedEntry, pattern } from './name-rules.js';

/** Refused unless a profile lists them. SHA-1 inside a MAC is not among them. */
export const WEAK_ALGORITHMS = ['sha1', 'ripemd160', 'md5', 'md2', '3des', 'des'] as const;

export const MODERN_KEY_TYPES = [
  'rsa',
  'rsa-pss',
  ...Object.values(CURVES),
  'ed25519',
  'ed448',
  'x25519',
  'x448',
];

const END_ENTITY_USAGES = [
  'digitalSignature',
  'nonRepudiation',
  'keyEncipherment',
  'dataEncipherment',
  'keyAgreement',
] as const;

const OID = /^[012](\.(0|[1-9]\d*))+$/;

/** Other parts of a profile decide these, and copying one from a request would get around them. */
const RESERVED_EXTENSIONS: readonly string[] = [
  ExtensionId.basicConstraints,
  ExtensionId.keyUsage,
  ExtensionId.extendedKeyUsage,
  ExtensionId.subjectAltName,
  ExtensionId.nameConstraints,
  ExtensionId.subjectKeyIdentifier,
  ExtensionId.authorityKeyIdentifier,
];

const extensionId = z
  .string()
  .regex(OID, 'must be an OID')
  .refine((id) => !RESERVED_EXTENSIONS.includes(id), 'must not be an extension that the gateway sets itself');

const POLICY_HINT = 'must be an OID such as 2.23.140.1.2.1';

const keyPurpose = z
  .string()
  .refine(
    (text) => Object.hasOwn(KEY_PURPOSES, text) || OID.test(text),
    `must be an OID or one of ${Object.keys(KEY_PURPOSES).join(', ')}`,
  );

const domain = z
  .string()
  .toLowerCase()
  .regex(/^[\w-]+(\.[\w-]+)*$/, 'must be a domain such as example.com');

const derInHex = z
  .string()
  .refine(
    (hex) => /^([0-9a-f]{2})+$/i.test(hex) && attempt(() => Asn1.parse(Buffer.from(hex, 'hex'), 'value')),
    'must be DER in hex',
  );

const subtree = z
  .string()
  .refine(
    (text) => attempt(() => parseSubtree(text)),
    'must be a name such as dns:example.com or ip:10.0.0.0/8',
  );

const list = <Item extends z.ZodType>(
  item: Item,
  initial: z.input<Item>[] = [],
): z.ZodPrefault<z.ZodArray<Item>> => z.array(item, 'must be a list, as in [a, b]').prefault(initial);

/** Modules declare the choices, so `MessageProfiles` checks it. */
export const messageProfileName = z.string();

/** docs/profiles.md explains every field. Each has a default, so that stored profiles outlive new fields. */
export const profileSchema = z.strictObject({
  name: objectName,
  description: z.string().prefault(''),
  issuer: objectName.prefault('default'),
  certificateVersion: z.literal([1, 3]).prefault(3),
  validity: durationText.prefault('1y'),
  keys: z
    .strictObject({
      types: list(z.enum([...MODERN_KEY_TYPES, 'dsa', 'dh']), MODERN_KEY_TYPES),
      minimumBits: wholeNumber(512).prefault(2048),
      minimumRsaExponent: wholeNumber(3).prefault(65537),
      generate: z
        .union([z.literal(false), z.enum(KEY_SPECS)], `must be false or one of ${KEY_SPECS.join(', ')}`)
        .prefault('rsa-2048'),
      archive: flag.prefault(false),
    })
    .prefault({}),
  weakAlgorithms: list(z.enum(WEAK_ALGORITHMS)),
  names: z
    .strictObject({
      types: list(z.enum(GENERAL_NAME_TYPES), [...GENERAL_NAME_TYPES]),
      domains: list(domain),
      wildcards: flag.prefault(true),
      allow: list(allowedEntry),
      deny: list(deniedEntry),
      subjectPattern: pattern.optional(),
      subject: attributeRules.prefault({}),
      copyCommonName: flag.prefault(false),
    })
    .prefault({}),
  keyUsages: list(z.enum(END_ENTITY_USAGES), [...END_ENTITY_USAGES]),
  extendedKeyUsages: z
    .strictObject({
      default: list(keyPurpose, ['serverAuth', 'clientAuth']),
      optional: list(keyPurpose, ['ipsecIke']),
    })
    .prefault({}),
  policies: list(z.string(POLICY_HINT).refine(isOid, POLICY_HINT)),
  keepEncoding: flag.prefault(false),
  extensions: z
    .strictObject({
      copy: list(extensionId),
      add: list(z.strictObject({ id: extensionId, critical: flag.prefault(false), value: derInHex })),
    })
    .prefault({}),
  ca: z
    .strictObject({
      pathLength: wholeNumber(0).prefault(0),
      permitted: list(subtree),
      excluded: list(subtree),
    })
    .optional(),
  approvals: wholeNumber(0, 2).prefault(0),
  confirmation: z
    .strictObject({
      implicit: flag.prefault(true),
      wait: durationText.prefault('10m'),
      lateWait: durationText.prefault('7d'),
    })
    .prefault({}),
  renewal: z
    .strictObject({
      revokeOld: flag.prefault(false),
      successor: objectName.optional(),
      window: durationText.optional(),
      requireNewKey: flag.prefault(false),
    })
    .prefault({}),
  external: z
    .strictObject({ trustAnchors: list(objectName), names: z.enum(['own', 'any']).prefault('own') })
    .prefault({}),
  mailboxDomains: list(domain),
  templates: list(z.string()),
  messages: z
    .strictObject({
      profile: messageProfileName.prefault('standard'),
      signer: z.enum(['responder', 'issuer']).prefault('responder'),
      includeRoot: flag.prefault(false),
    })
    .prefault({}),
});

export type Profile = Readonly<z.output<typeof profileSchema>>;
export type ProfileInput = z.input<typeof profileSchema>;
