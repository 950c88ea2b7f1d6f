import type { Cli, CommandSet } from '#cli/cli.js';
import { formatRecord, table } from '#cli/output.js';
import type { CreatedToken } from '#enrollment/credentials/tokens.js';
import { printable } from '#pki/text.js';
import { readNamedFile } from '#runtime/files.js';
import { readCertificateFiles } from './certificate-files.js';
import { CertificateImport } from './certificate-import.js';
import { issuerCommands } from './issuer-commands.js';
import { progressBar } from './progress.js';
import { TokenImport } from './token-import.js';

const MAX_LINES = 50;

function warn(lines: readonly string[]): void {
  const rest =
    lines.length > MAX_LINES ? [`… and ${lines.length - MAX_LINES} more, which --json lists.`] : [];
  for (const line of [...lines.slice(0, MAX_LINES), ...rest]) process.stderr.write(`${printable(line)}\n`);
}

const problemCount = ({ length }: readonly unknown[]): string =>
  length === 1 ? '1 problem' : `${length} problems`;

async function importCertificates(cli: Cli, paths: string[], profile: string | undefined): Promise<void> {
  const progress = progressBar();
  const files = readCertificateFiles(paths, progress);
  await cli.run(async (gateway) => {
    const report = await gateway.get(CertificateImport).run(cli.actor, files, profile, progress);
    const { passedOver, problems } = report;
    warn([...problems, ...passedOver].map(({ file, message }) => `${file}: ${message}`));
    return {
      value: report,
      text: () => formatRecord({ ...report, passedOver: passedOver.length, problems: problems.length }),
      failure:
        problems.length > 0 ? `The import had ${problemCount(problems)}. All else is stored.` : undefined,
    };
  });
}

/** Each warning once, however many tokens have it. */
function countWarnings(tokens: readonly CreatedToken[]): string[] {
  const all = tokens.flatMap(({ warnings }) => warnings);
  return [...new Set(all)].map((warning) => {
    const count = all.filter((other) => other === warning).length;
    return `Warning for ${count} of ${tokens.length} tokens: ${warning}`;
  });
}

async function importTokens(cli: Cli, path: string): Promise<void> {
  const file = await readNamedFile(path);
  await cli.run(async (gateway) => {
    const { tokens, problems } = await gateway.get(TokenImport).run(cli.actor, file);
    if (problems.length === 0) {
      warn(countWarnings(tokens));
      const hasSecond = tokens.some(({ revocationSecret }) => revocationSecret);
      const secrets = ['secret', ...(hasSecond ? (['revocationSecret'] as const) : [])] as const;
      return table(tokens, ['ref', ...secrets, 'profile', 'uses', 'expiresAt', 'subject', 'names'], 'tokens');
    }
    warn(problems.map(({ line, message }) => `${path}, line ${line}: ${message}`));
    const error = `${path} has ${problemCount(problems)}.`;
    return { value: { error, problems }, text: () => 'No token was created.', failure: error };
  });
}

export const importCommands: CommandSet = (cli) => {
  issuerCommands(cli);

  cli
    .group('certs')
    .command('import')
    .description("store certificates and CRLs that an issuer's key has signed elsewhere")
    .argument('<paths...>', 'files and folders, in PEM, DER or PKCS#7')
    .option('--profile <name>', "the profile in which the holders renew (default: the issuer's only one)")
    .action((paths: string[], { profile }: { profile?: string }) => importCertificates(cli, paths, profile));

  cli
    .group('tokens')
    .command('import')
    .description('create a token for every row of a CSV file, or none if any row is wrong')
    .argument(
      '<file>',
      'with any of the columns ref, secret, subject, san, profile, uses, expires, key-fingerprint, revocation-secret and note',
    )
    .action((path: string) => importTokens(cli, path));
};
