import { Option } from 'commander';
import { viewIssuer } from '#issuers/issuer-view.js';
import { Issuers } from '#issuers/issuers.js';
import { LocalCas, type RootOptions } from '#issuers/local-cas.js';
import { KEY_SPECS } from '#pki/crypto/key-generation.js';
import { durationArgument, nameArgument } from '../arguments.js';
import type { Cli } from '../cli.js';
import { record, table } from '../output.js';

export const digestOption = (): Option =>
  new Option('--digest <hash>', 'the hash that it signs with (default: to suit the key)').choices([
    'sha1',
    'sha256',
    'sha384',
    'sha512',
  ]);

export const createIssuer = (cli: Cli, name: string, options: RootOptions): Promise<void> =>
  cli.run(async (gateway) => {
    await gateway.get(LocalCas).create(cli.actor, name, options);
    return record(viewIssuer(await gateway.get(Issuers).get(name)));
  });

export function issuerCommands(cli: Cli): void {
  const issuers = cli.group('issuers', 'the CAs that sign certificates');

  issuers
    .command('list')
    .description('list issuers')
    .action(() =>
      cli.run(async (gateway) =>
        table(
          (await gateway.get(Issuers).list()).map(viewIssuer),
          ['name', 'kind', 'key', 'notAfter', 'subject'],
          'issuers',
        ),
      ),
    );

  issuers
    .command('show <name>')
    .description('show an issuer, with its chain in PEM')
    .action((name: string) =>
      cli.run(async (gateway) => record(viewIssuer(await gateway.get(Issuers).get(name)))),
    );

  issuers
    .command('create <name>')
    .description('create a self-signed CA')
    .option('--subject <dn>', 'its name (default: made from the name of the issuer)', nameArgument)
    .addOption(new Option('--key <type>', 'its key (default: P-256)').choices(KEY_SPECS))
    .addOption(digestOption())
    .option('--validity <duration>', 'its lifetime (default: 20y)', durationArgument)
    .action((name: string, options: RootOptions) => createIssuer(cli, name, options));
}
