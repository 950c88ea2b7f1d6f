import { Injectable } from '@nestjs/common';
import { firstProblem } from '#config/values.js';
import { lintExtension } from '#pki/lint/extensions.js';
import { quoted } from '#pki/text.js';
import { certificatePolicies } from '#pki/x509/extension-builder.js';
import { ExtensionId } from '#pki/x509/extensions.js';
import { OperatorError } from '#runtime/operator-error.js';
import { Catalog } from '#store/catalog.js';
import { IssuerKeyRow } from '#store/entities/issuers.js';
import { ProfileRow, TrustAnchorRow } from '#store/entities/policy.js';
import { Ledger, type Change } from '#store/ledger.js';
import { orRefusal, Refusal } from '../refusal.js';
import { MessageProfiles } from './message-profiles.js';
import { profileSchema, type Profile } from './profile.js';

/** A sentence on fields that contradict each other. */
function findConflict({ ca, certificateVersion, names, policies, extensions }: Profile): string | undefined {
  if (certificateVersion === 1) {
    if (ca) return 'A profile for CA certificates needs certificateVersion 3.';
    if (policies.length > 0) return 'A profile with policies needs certificateVersion 3.';
    if (names.copyCommonName) return 'A profile with names.copyCommonName needs certificateVersion 3.';
  }
  if (names.copyCommonName && !names.types.includes('dns'))
    return 'A profile with names.copyCommonName needs dns among its names.types.';
  // RFC 5280 §4.2 and §4.2.1.4: an extension appears once, and so does a policy.
  const repeated = policies.find((policy, index) => policies.indexOf(policy) < index);
  if (repeated) return `The profile's field policies has ${repeated} twice.`;
  const others = [...extensions.copy, ...extensions.add.map(({ id }) => id)];
  if (policies.length > 0 && others.includes(ExtensionId.certificatePolicies))
    return `A profile with policies cannot also have ${ExtensionId.certificatePolicies} in extensions.add or extensions.copy.`;
  const unreadable = policies.length > 0 && orRefusal(() => lintExtension(certificatePolicies(policies)));
  return unreadable instanceof Refusal
    ? `The profile's field policies cannot be used. ${unreadable.message}`
    : undefined;
}

export function parseProfile(definition: unknown): Profile {
  const { data, error } = profileSchema.safeParse(definition);
  if (error) {
    const { path, problem } = firstProblem(error);
    throw new OperatorError(`The profile's field ${path} ${problem}.`);
  }
  const conflict = findConflict(data);
  if (conflict) throw new OperatorError(conflict);
  return data;
}

export async function storeProfile(change: Change, actor: string, profile: Profile): Promise<void> {
  const { manager } = change;
  const { name, issuer, renewal, external } = profile;
  if (!(await manager.existsBy(IssuerKeyRow, { issuer })))
    throw new OperatorError(`There is no issuer ${issuer}.`);
  if (renewal.successor && !(await manager.existsBy(ProfileRow, { name: renewal.successor }))) {
    throw new OperatorError(`There is no profile ${renewal.successor} to be the successor.`);
  }
  for (const anchor of external.trustAnchors) {
    if (!(await manager.existsBy(TrustAnchorRow, { name: anchor })))
      throw new OperatorError(`There is no trust anchor ${anchor}.`);
  }
  await manager.upsert(ProfileRow, { name, definition: profile, updatedAt: change.now }, ['name']);
  change.audit({ actor, action: 'profile.saved', target: name, details: profile });
  change.reloadCatalog();
}

@Injectable()
export class Profiles {
  /** By name, in alphabetical order. */
  readonly all: () => Promise<ReadonlyMap<string, Profile>>;

  constructor(
    private readonly catalog: Catalog,
    private readonly ledger: Ledger,
    private readonly messageProfiles: MessageProfiles,
  ) {
    this.all = catalog.derive(
      ({ profiles }) => new Map(profiles.map(({ name, definition }) => [name, parseProfile(definition)])),
    );
  }

  /** Looks in the database before it gives up, so that a profile can be used the moment it is created. */
  async find(name: string): Promise<Profile | undefined> {
    if (!(await this.all()).has(name)) await this.catalog.refresh();
    return (await this.all()).get(name);
  }

  async get(name: string): Promise<Profile> {
    const profile = await this.find(name);
    if (!profile) throw new OperatorError(`There is no profile ${quoted(name)}.`);
    return profile;
  }

  async create(actor: string, name: string, from: string, issuer?: string): Promise<Profile> {
    const model = await this.get(from);
    const profile = parseProfile({ ...model, name, issuer: issuer ?? model.issuer, templates: [] });
    await this.ledger.write(async (change) => {
      if (await change.manager.existsBy(ProfileRow, { name }))
        throw new OperatorError(`The profile ${name} exists already.`);
      await storeProfile(change, actor, profile);
    });
    return profile;
  }

  /** Creates the profile or replaces it whole: a field that is left out gets its default. */
  async apply(actor: string, definition: unknown): Promise<Profile> {
    const profile = parseProfile(definition);
    this.messageProfiles.of(profile); // Throws for one that no module declares.
    await this.ledger.write((change) => storeProfile(change, actor, profile));
    return profile;
  }
}
