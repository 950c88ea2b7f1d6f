import {
  Module,
  type DynamicModule,
  type ForwardReference,
  type ModuleMetadata,
  type Type,
} from '@nestjs/common';
import type { CommandSet } from '#cli/cli.js';
import { coreSettings } from '#config/core-settings.js';
import type { SettingsSection } from '#config/settings.js';
import type { Client } from '#dispatch/client/client.js';
import type { Explainer } from '#dispatch/explain/explainer.js';
import type { LegacyFeature } from '#dispatch/legacy-feature.js';
import { INITIAL_PROFILES } from '#enrollment/profiles/initial-profiles.js';
import { STANDARD, type MessageProfile } from '#enrollment/profiles/message-profiles.js';
import type { ProfileInput } from '#enrollment/profiles/profile.js';
import { checkMigrationTime, type EntityClass, type MigrationClass } from '#store/schema.js';

export type Modules = readonly (Type | DynamicModule)[];

/** What modules add besides providers. It is known without a database, and before any provider is constructed. */
export class ModuleParts {
  /** Sections of enrollgate.yaml, which `Settings.of` gives back. */
  readonly settings: readonly SettingsSection[] = [];
  readonly entities: readonly EntityClass[] = [];
  /** For a module outside this repository. Those inside share one history, in migrations/. */
  readonly migrations: readonly MigrationClass[] = [];
  readonly commands: readonly CommandSet[] = [];
  /** What `inspect` and the timeline show. */
  readonly explainers: readonly Explainer[] = [];
  /** What `enrollgate request` sends. */
  readonly clients: readonly Client[] = [];
  /** What the migration report counts as legacy. */
  readonly legacyFeatures: readonly LegacyFeature[] = [];
  /** What a first start creates. */
  readonly profiles: readonly ProfileInput[] = [];
  /** What a profile's `messages.profile` may name. */
  readonly messageProfiles: readonly MessageProfile[] = [];
}

const KINDS = Object.keys(new ModuleParts()) as (keyof ModuleParts)[];

const declarations = new WeakMap<object, Partial<ModuleParts>>();

/** NestJS's `@Module`, with the module's other parts beside its providers. */
export function GatewayModule(declaration: ModuleMetadata & Partial<ModuleParts>): ClassDecorator {
  // NestJS refuses a name that it does not know either.
  const forNest = Object.entries(declaration).filter(([name]) => !KINDS.some((kind) => kind === name));
  return (target) => {
    declarations.set(target, declaration);
    Module(Object.fromEntries(forNest))(target);
  };
}

type Imports = Readonly<NonNullable<ModuleMetadata['imports']>>;

/** The classes of these modules and of all that they import, each once. */
function classesOf(imports: Imports, found = new Set<Type>()): Set<Type> {
  for (const entry of imports) {
    // Parts are needed before anything is awaited. Such a module is left to NestJS, and must have none.
    if (entry instanceof Promise) continue;
    if ('forwardRef' in entry) classesOf([(entry as ForwardReference<() => Type>).forwardRef()], found);
    else if ('module' in entry) classesOf([entry.module, ...(entry.imports ?? [])], found);
    else if (!found.has(entry))
      classesOf((Reflect.getMetadata('imports', entry) as Imports | undefined) ?? [], found.add(entry));
  }
  return found;
}

/** Whichever of two won, a module would change what another does, and with a profile what the CA issues. */
function refuseRepeats({ settings, clients, legacyFeatures, profiles, messageProfiles }: ModuleParts): void {
  const namesOf = (list: readonly { name: string }[]): string[] => list.map(({ name }) => name);
  const kinds = {
    setting: [coreSettings, ...settings].flatMap((section) => Object.keys(section)),
    format: clients.map(({ format }) => format),
    'legacy feature': namesOf(legacyFeatures),
    profile: namesOf([...INITIAL_PROFILES, ...profiles]),
    'message profile': namesOf([STANDARD, ...messageProfiles]),
  };
  for (const [kind, names] of Object.entries(kinds)) {
    const repeated = names.find((name, index) => names.indexOf(name) < index);
    if (repeated) throw new Error(`A module declares the ${kind} ${repeated}, which exists already.`);
  }
}

/** In the order of the modules. A plain NestJS module has no parts. */
export function partsOf(modules: Modules): ModuleParts {
  const declared = [...classesOf(modules)].flatMap((module) => declarations.get(module) ?? []);
  const lists = KINDS.map((kind) => [kind, declared.flatMap<unknown>((each) => each[kind] ?? [])] as const);
  const parts = Object.assign(new ModuleParts(), Object.fromEntries(lists));
  refuseRepeats(parts);
  parts.migrations.forEach(checkMigrationTime);
  return parts;
}
