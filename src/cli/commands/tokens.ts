import { Tokens } from '#enrollment/credentials/tokens.js';
import type { GeneralName } from '#pki/x509/general-name.js';
import type { Name } from '#pki/x509/name.js';
import { allPages } from '#store/page.js';
import {
  countArgument,
  fingerprintArgument,
  generalNamesArgument,
  listArgument,
  nameArgument,
  timeArgument,
} from '../arguments.js';
import type { Cli } from '../cli.js';
import { asTable, runList } from '../lists.js';
import { formatRecord, record } from '../output.js';

interface CreateOptions {
  ref?: string;
  secret?: string;
  subject?: Name;
  san?: GeneralName[];
  profile?: string;
  uses?: number;
  expires?: Date;
  ra?: true;
  raProfile?: string[];
  keyFingerprint?: Buffer;
  revocationSecret?: string | true;
}

export function tokenCommands(cli: Cli): void {
  const tokens = cli.group('tokens', 'shared secrets with which clients enroll');

  tokens
    .command('create')
    .description('create a token, and show its secret once')
    .option('--ref <reference>', 'the name that the client sends (default: random)')
    .option('--secret <secret>', 'the shared secret (default: 128 random bits)')
    .option('--subject <dn>', 'the only subject it can get, as CN=a,O=b or /O=b/CN=a', nameArgument)
    .option(
      '--san <name>',
      'an alternative name it can get, as dns:, email:, ip:, uri: or upn:; repeatable',
      generalNamesArgument,
    )
    .option('--profile <name>', 'its profile (default: default)')
    .option('--uses <count>', 'how many certificates it can get (default: 1)', countArgument)
    .option('--expires <time>', 'a duration such as 12h, or a date (default: 30d)', timeArgument)
    .option('--ra', 'give it the RA role in its profile')
    .option('--ra-profile <name>', 'give it the RA role in this profile as well; repeatable', listArgument)
    .option(
      '--key-fingerprint <sha256>',
      "the only key it can certify; that key's signature then replaces the secret",
      fingerprintArgument,
    )
    .option(
      '--revocation-secret [secret]',
      'a second secret, which revokes its certificates without their key',
    )
    .action((options: CreateOptions) =>
      cli.run(async (gateway) => {
        const { ref: reference, san: names, expires: expiresAt, ra, raProfile, ...rest } = options;
        const token = await gateway
          .get(Tokens)
          .create(cli.actor, { ...rest, reference, names, expiresAt, ra: raProfile ?? (ra && []) });
        const { warnings, ...fields } = token;
        for (const warning of warnings) process.stderr.write(`Warning: ${warning}\n`);
        return { value: token, text: () => `${formatRecord(fields)}\n\nThe secret is not shown again.` };
      }),
    );

  tokens
    .command('list')
    .description('list tokens, newest first')
    .action(() =>
      runList(
        cli,
        (gateway) => allPages((page) => gateway.get(Tokens).list(page)),
        asTable(['ref', 'status', 'profile', 'used', 'uses', 'expiresAt', 'subject'], 'tokens'),
      ),
    );

  tokens
    .command('withdraw <reference>')
    .description('make a token unusable; its certificates stay valid')
    .action((reference: string) =>
      cli.run(async (gateway) => record(await gateway.get(Tokens).withdraw(cli.actor, reference))),
    );
}
