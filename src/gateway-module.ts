import { Module, type DynamicModule, type ModuleMetadata, type Type } from '@nestjs/common';
import type { CommandSet } from '#cli/cli.js';
import type { SettingsSection } from '#config/settings.js';
import type { Client } from '#dispatch/client/client.js';
import type { Explainer } from '#dispatch/explain/explainer.js';
import type { LegacyFeature } from '#dispatch/legacy-feature.js';
import type { MessageProfile } from '#enrollment/profiles/message-profiles.js';
import type { ProfileInput } from '#enrollment/profiles/profile.js';
import type { EntityClass, MigrationClass } from '#store/schema.js';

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

const declarations = new WeakMap<object, Partial<ModuleParts>>();

/** NestJS's `@Module`, with the module's other parts beside its providers. */
export function GatewayModule(declaration: ModuleMetadata & Partial<ModuleParts>): ClassDecorator {
  const { imports, providers, exports, controllers } = declaration;
  return (target) => {
    declarations.set(target, declaration);
    Module({ imports, providers, exports, controllers })(target);
  };
}

const importsOf = (module: Type): Modules =>
  (Reflect.getMetadata('imports', module) as Modules | undefined) ?? [];

/** The classes of these modules and of all that they import, each once. */
function classesOf(modules: Modules, found = new Set<Type>()): Set<Type> {
  for (const entry of modules) {
    const module = 'module' in entry ? entry.module : entry;
    const isNew = !found.has(module);
    found.add(module);
    if (isNew) classesOf(importsOf(module), found);
    if ('module' in entry) classesOf((entry.imports ?? []) as Modules, found);
  }
  return found;
}

/** In the order of the modules. A plain NestJS module has no parts. */
export function partsOf(modules: Modules): ModuleParts {
  const declared = [...classesOf(modules)].flatMap((module) => declarations.get(module) ?? []);
  const parts = new ModuleParts();
  const kinds = Object.keys(parts) as (keyof ModuleParts)[];
  const lists = kinds.map((kind) => [kind, declared.flatMap<unknown>((each) => each[kind] ?? [])] as const);
  return Object.assign(parts, Object.fromEntries(lists));
}
