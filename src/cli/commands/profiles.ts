import { stringify } from 'yaml';
import { parseYamlFile } from '#config/yaml-file.js';
import type { Profile } from '#enrollment/profiles/profile.js';
import { Profiles } from '#enrollment/profiles/profiles.js';
import { readNamedFile } from '#runtime/files.js';
import { OperatorError } from '#runtime/operator-error.js';
import type { Cli } from '../cli.js';
import { table, type Output } from '../output.js';

/** In the form that `profiles apply` reads. */
const shown = (profile: Profile): Output => ({
  value: profile,
  text: () => stringify(profile, { aliasDuplicateObjects: false }).trimEnd(),
});

export function profileCommands(cli: Cli): void {
  const profiles = cli.group('profiles', 'the rules for what certificates may hold');

  profiles
    .command('list')
    .description('list profiles')
    .action(() =>
      cli.run(async (gateway) => {
        const rows = [...(await gateway.get(Profiles).all()).values()].map((profile) => ({
          id: profile.name,
          ...profile,
        }));
        return table(rows, ['name', 'issuer', 'validity', 'approvals', 'description'], 'profiles');
      }),
    );

  profiles
    .command('show <name>')
    .description('print a profile as YAML, to edit and apply')
    .action((name: string) => cli.run(async (gateway) => shown(await gateway.get(Profiles).get(name))));

  profiles
    .command('create <name>')
    .description('create a profile as a copy of another')
    .requiredOption('--from <name>', 'the profile to copy')
    .option('--issuer <name>', 'the issuer of the copy')
    .action((name: string, { from, issuer }: { from: string; issuer?: string }) =>
      cli.run(async (gateway) => shown(await gateway.get(Profiles).create(cli.actor, name, from, issuer))),
    );

  profiles
    .command('apply <file>')
    .description('create or replace the profile in a YAML or JSON file; a field left out gets its default')
    .action(async (file: string) => {
      // An entry of `profiles list --json` has its name as `id` too.
      const { id, ...definition } = parseYamlFile(await readNamedFile(file), file);
      if (definition.name === undefined)
        throw new OperatorError(`${file} does not name its profile. Add "name: …".`);
      if (id !== undefined && id !== definition.name)
        throw new OperatorError(`${file} has an id that differs from its name. Remove the id.`);
      await cli.run(async (gateway) => shown(await gateway.get(Profiles).apply(cli.actor, definition)));
    });
}
