import { Option } from 'commander';
import { durationArgument } from '#cli/arguments.js';
import type { Cli } from '#cli/cli.js';
import { digestOption } from '#cli/commands/issuers.js';
import { formatRecord } from '#cli/output.js';
import { viewIssuer } from '#issuers/issuer-view.js';
import { Issuers } from '#issuers/issuers.js';
import { KEY_SPECS } from '#pki/crypto/key-generation.js';
import { armor } from '#pki/files/armor.js';
import { KeyUpdates, type RekeyOptions } from './key-updates.js';

export function rekeyCommand(cli: Cli): void {
  cli
    .group('issuers')
    .command('rekey <name>')
    .description(
      'give a root CA a new key, by default of the same type and hash, and print the link certificates',
    )
    .addOption(new Option('--key <type>', 'the new key (default: like the old one)').choices(KEY_SPECS))
    .addOption(digestOption())
    .option('--validity <duration>', "its lifetime (default: as long as the old one's)", durationArgument)
    .action((name: string, options: RekeyOptions) =>
      cli.run(async (gateway) => {
        const update = await gateway.get(KeyUpdates).rekey(cli.actor, name, options);
        const issuer = viewIssuer(await gateway.get(Issuers).get(name));
        const links = (['newWithNew', 'newWithOld', 'oldWithNew'] as const).map(
          (role) => [role, armor('CERTIFICATE', update[role])] as const,
        );
        return {
          value: { ...issuer, ...Object.fromEntries(links) },
          text: () => formatRecord({ ...issuer, pem: links.map((link) => link.join('\n')).join('\n') }),
        };
      }),
    );
}
