// The profile decides extensions. A request can narrow them, and never widen them.
import type { KeyType } from '#pki/crypto/public-key.js';
import {
  basicConstraints,
  certificatePolicies,
  extendedKeyUsage,
  extension,
  keyUsage,
  nameConstraints,
  subjectAltName,
  subjectKeyIdentifier,
} from '#pki/x509/extension-builder.js';
import {
  basicConstraintsIn,
  ExtensionId,
  KEY_PURPOSES,
  keyPurposesIn,
  keyUsagesIn,
  subjectKeyIdentifierIn,
  type Extension,
  type KeyUsage,
} from '#pki/x509/extensions.js';
import { parseSubtree } from '#pki/x509/name-constraints.js';
import { isEmptyName } from '#pki/x509/name.js';
import type { Profile } from '../profiles/profile.js';
import { Refusal } from '../refusal.js';
import { POSSIBLE_USAGES, SIGNING } from './key-usages.js';
import type { Names } from './name-policy.js';

/** These belong to the CA key that signed a certificate, and do not pass to its renewal. */
const ISSUER_ADDRESSES: readonly string[] = [
  ExtensionId.crlDistributionPoints,
  ExtensionId.authorityInfoAccess,
];

export interface ExtensionInput {
  readonly asked: readonly Extension[];
  /** Those of the certificate being renewed, which stand in for what is not asked. */
  readonly inherited: readonly Extension[];
  /** Those of the requester's own certificate, where it is bound to them: it gets no other copies, and no longer path. */
  readonly bound?: readonly Extension[];
  /** The certificate being renewed is for the same key. */
  readonly keepsKey?: boolean;
  readonly names: Names;
  readonly keyType: KeyType;
  /** Possession is shown by decrypting, so the key is presumably for that. */
  readonly isForEncryption: boolean;
  /** An archived key is never a signing key. */
  readonly isArchived: boolean;
}

const notAllowed = (message: string): Refusal => new Refusal('extension-not-allowed', message);

function grantKeyUsages(
  { asked, inherited, keyType, isForEncryption, isArchived }: ExtensionInput,
  profile: Profile,
): KeyUsage[] {
  const allowed = POSSIBLE_USAGES[keyType].filter(
    (usage) => profile.keyUsages.some((own) => own === usage) && !(isArchived && SIGNING.includes(usage)),
  );
  const among = (wanted: readonly KeyUsage[] = []): KeyUsage[] =>
    allowed.filter((usage) => wanted.includes(usage));
  const stated = keyUsagesIn(asked);
  // Windows sends an empty list, and for an EC key the usages of RSA. Neither is worth a refusal.
  const usual: KeyUsage[][] = [
    isForEncryption ? ['keyEncipherment', 'keyAgreement'] : ['digitalSignature', 'keyEncipherment'],
    allowed,
  ];
  const wishes = stated?.some((usage) => POSSIBLE_USAGES[keyType].includes(usage))
    ? [stated]
    : [keyUsagesIn(inherited), ...usual];
  const granted = wishes.map(among).find((usages) => usages.length > 0);
  if (granted) return granted;
  throw notAllowed(
    isArchived
      ? 'A signing key is never archived. Ask for an encryption certificate, or leave the private key out.'
      : `The profile "${profile.name}" allows none of the key usages asked for a key of the type ${keyType}.`,
  );
}

/** A profile gives a key purpose by its name or by its OID. */
export const keyPurposeOid = (name: string): string =>
  (KEY_PURPOSES as Partial<Record<string, string>>)[name] ?? name;

function grantKeyPurposes({ asked, inherited }: ExtensionInput, { extendedKeyUsages }: Profile): string[] {
  const usual = extendedKeyUsages.default.map(keyPurposeOid);
  const allowed = new Set([...usual, ...extendedKeyUsages.optional.map(keyPurposeOid)]);
  const wanted = [...new Set(keyPurposesIn(asked) ?? keyPurposesIn(inherited))].filter((purpose) =>
    allowed.has(purpose),
  );
  return wanted.length > 0 ? wanted : usual;
}

function endEntityExtensions(input: ExtensionInput, profile: Profile): Extension[] {
  const purposes = grantKeyPurposes(input, profile);
  return [
    basicConstraints(false),
    keyUsage(grantKeyUsages(input, profile)),
    ...(purposes.length > 0 ? [extendedKeyUsage(purposes)] : []),
  ];
}

function caExtensions(
  { asked, inherited, bound = [], keepsKey, keyType, isArchived }: ExtensionInput,
  ca: NonNullable<Profile['ca']>,
): Extension[] {
  if (isArchived || !POSSIBLE_USAGES[keyType].includes('digitalSignature')) {
    throw notAllowed('A CA certificate needs a signing key, and one that is not archived.');
  }
  const pathLength = Math.min(
    ca.pathLength,
    ...[asked, bound].map((limiting) => basicConstraintsIn(limiting).pathLength ?? Infinity),
  );
  const isConstrained = ca.permitted.length + ca.excluded.length > 0;
  // A CA that exists already names its key by this in what it has signed, and paths are built by that.
  const identifier =
    subjectKeyIdentifierIn(asked) ?? (keepsKey ? subjectKeyIdentifierIn(inherited) : undefined);
  return [
    ...(identifier?.length ? [subjectKeyIdentifier(identifier)] : []),
    basicConstraints(true, pathLength),
    keyUsage(['digitalSignature', 'keyCertSign', 'cRLSign']),
    ...(isConstrained
      ? [nameConstraints(ca.permitted.map(parseSubtree), ca.excluded.map(parseSubtree))]
      : []),
  ];
}

export function grantExtensions(input: ExtensionInput, profile: Profile): Extension[] {
  const { asked, bound, names } = input;
  if (!profile.ca && (basicConstraintsIn(asked).isCa || keyUsagesIn(asked)?.includes('keyCertSign'))) {
    throw notAllowed(
      `The profile "${profile.name}" does not issue CA certificates. Leave out CA:TRUE and keyCertSign.`,
    );
  }
  if (profile.certificateVersion === 1) return [];
  const added = profile.extensions.add.map(({ id, value, critical }) =>
    extension(id, Buffer.from(value, 'hex'), critical),
  );
  // A copied extension can name its holder, as Microsoft's SID does.
  const copyable = bound?.filter(({ id }) => !ISSUER_ADDRESSES.includes(id)) ?? asked;
  const copied = copyable.filter(
    ({ id }) => profile.extensions.copy.includes(id) && !added.some((own) => own.id === id),
  );
  return [
    ...(profile.ca ? caExtensions(input, profile.ca) : endEntityExtensions(input, profile)),
    ...(names.names.length > 0 ? [subjectAltName(names.names, isEmptyName(names.subject))] : []),
    ...(profile.policies.length > 0 ? [certificatePolicies(profile.policies)] : []),
    ...added,
    ...copied,
  ];
}

/** Whether a certificate lacks something that was asked. Key identifiers are the issuer's own affair. */
export function omitsExtension(asked: readonly Extension[], granted: readonly Extension[]): boolean {
  return asked.some(({ id, value }) => {
    if (id === ExtensionId.subjectKeyIdentifier || id === ExtensionId.authorityKeyIdentifier) return false;
    if (id === ExtensionId.keyUsage) return String(keyUsagesIn(asked)) !== String(keyUsagesIn(granted));
    return !granted.some((own) => own.id === id && own.value.equals(value));
  });
}
