import { Option, type Command } from 'commander';
import { nameArgument } from '#cli/arguments.js';
import type { Cli } from '#cli/cli.js';
import { createIssuer, digestOption } from '#cli/commands/issuers.js';
import { record } from '#cli/output.js';
import { readSecret } from '#cli/secret-input.js';
import { orRefusal, Refusal } from '#enrollment/refusal.js';
import { viewIssuer } from '#issuers/issuer-view.js';
import { Issuers } from '#issuers/issuers.js';
import type { RootOptions } from '#issuers/local-cas.js';
import { parsePkcs11Uri, type KeyLocation } from '#modules/hsm/index.js';
import { KEY_SPECS } from '#pki/crypto/key-generation.js';
import { armor } from '#pki/files/armor.js';
import { lintName } from '#pki/lint/names.js';
import { OperatorError } from '#runtime/operator-error.js';
import { readPkiFiles } from '#runtime/read-pki-files.js';
import { CaImport } from './ca-import.js';
import { CaKeys, inDatabase } from './ca-keys.js';
import { WaitingKeys } from './waiting-keys.js';

interface Options extends RootOptions {
  readonly hsm?: string;
  readonly pinFile?: string;
  readonly passwordFile?: string;
}

const withHsmOptions = (command: Command, description: string): Command =>
  command
    .option('--hsm <uri>', `${description}, as pkcs11:token=T;object=K?module-path=LIBRARY`)
    .option('--pin-file <file>', "a file with the token's PIN, or - for standard input (default: ask)");

const EXISTING_OR_NEW = 'use this key in an HSM, or with --key generate it there';

async function locationIn({ hsm, pinFile }: Options): Promise<KeyLocation | undefined> {
  if (hsm !== undefined)
    return { ...parsePkcs11Uri(hsm), pin: await readSecret('PIN', '--pin-file', pinFile) };
  if (pinFile !== undefined) throw new OperatorError('--pin-file needs --hsm.');
  return undefined;
}

async function importIssuer(cli: Cli, name: string, paths: string[], options: Options): Promise<void> {
  const { passwordFile, digest } = options;
  let saved: Promise<string> | undefined;
  const { privateKeys, certificates, crls } = await readPkiFiles(paths, (path) => {
    const read = (): Promise<string> => readSecret(`password of ${path}`, '--password-file', passwordFile);
    return passwordFile === undefined ? read() : (saved ??= read());
  });
  const [privateKey] = privateKeys;
  if (privateKey && (options.hsm !== undefined || privateKeys.some((other) => !other.equals(privateKey))))
    throw new OperatorError("More than one private key was given. Give only the CA's own.");
  const location = await locationIn(options);
  await cli.run(async (gateway) => {
    const key = location ? gateway.get(CaKeys).inHsm(location) : privateKey && inDatabase(privateKey);
    const { lacksCrl } = await gateway
      .get(CaImport)
      .install(cli.actor, name, { key, certificates, crls, digest });
    if (lacksCrl) {
      process.stderr.write(
        'No CRL was given. If this CA has revoked anything, run "enrollgate certs import" with its last CRL now.\n',
      );
    }
    const issuer = await gateway.get(Issuers).get(name);
    const fault = orRefusal(() =>
      lintName(issuer.current.certificate.subject, "the CA's name", { isCa: true }),
    );
    if (fault instanceof Refusal)
      process.stderr.write(
        `Warning: ${fault.message} Some relying parties will not read what this CA signs.\n`,
      );
    return record(viewIssuer(issuer));
  });
}

async function createInHsm(cli: Cli, name: string, options: Options, hsm: KeyLocation): Promise<void> {
  const { subject } = options;
  if (!subject) throw new OperatorError('Name the CA with --subject.');
  await cli.run(async (gateway) => {
    await gateway.get(CaImport).createRoot(cli.actor, name, { ...options, subject, hsm });
    return record(viewIssuer(await gateway.get(Issuers).get(name)));
  });
}

export function issuerCommands(cli: Cli): void {
  const issuers = cli.group('issuers');

  const importing = issuers
    .command('import')
    .description('take over an existing CA, or install the chain that was signed for "issuers csr"')
    .argument('<name>')
    .argument('<files...>', 'its key, certificate, chain and last CRL, in PEM, DER, PKCS#7 or PKCS#12')
    .option(
      '--password-file <file>',
      'a file with the password of the key, or - for standard input (default: ask)',
    )
    .addOption(digestOption())
    .action((name: string, paths: string[], options: Options) => importIssuer(cli, name, paths, options));
  withHsmOptions(importing, 'its key is in an HSM');

  const requesting = issuers
    .command('csr <name>')
    .description(
      'create a key, and print a request for the CA above to sign; without options, print it again',
    )
    .option('--subject <dn>', 'its name (default: the one that the issuer has)', nameArgument)
    .addOption(new Option('--key <type>', 'its key (default: P-256)').choices(KEY_SPECS))
    .addOption(digestOption())
    .action(async (name: string, options: Options) => {
      const hsm = await locationIn(options);
      await cli.run(async (gateway) => {
        const request = await gateway.get(WaitingKeys).request(cli.actor, name, { ...options, hsm });
        const pem = armor('CERTIFICATE REQUEST', request);
        return { value: { id: name, name, pem }, text: () => pem.trimEnd() };
      });
    });
  withHsmOptions(requesting, EXISTING_OR_NEW);

  // The core has this command, and knows nothing of HSMs.
  for (const creating of issuers.commands.filter((command) => command.name() === 'create')) {
    withHsmOptions(creating, EXISTING_OR_NEW).action(async (name: string, options: Options) => {
      const hsm = await locationIn(options);
      await (hsm ? createInHsm(cli, name, options, hsm) : createIssuer(cli, name, options));
    });
  }
}
