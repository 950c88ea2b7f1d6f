import { randomBytes } from 'node:crypto';
import { access, constants, lstat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { Option } from 'commander';
import { durationArgument, generalNamesArgument, nameArgument } from '#cli/arguments.js';
import type { Cli } from '#cli/cli.js';
import { formatRecord, type Output } from '#cli/output.js';
import { readSecret } from '#cli/secret-input.js';
import { Certificates, viewCertificate } from '#enrollment/certificates/certificates.js';
import type { Gateway } from '#gateway.js';
import { KEY_SPECS } from '#pki/crypto/key-generation.js';
import type { GeneralName } from '#pki/x509/general-name.js';
import { createFileOnce } from '#runtime/files.js';
import { codeOf, messageOf, OperatorError } from '#runtime/operator-error.js';
import { CentralIssuance, type Delivery, type IssueOptions } from './central-issuance.js';

interface Options extends Omit<IssueOptions, 'names'> {
  readonly out: string;
  readonly san?: GeneralName[];
  readonly passwordFile?: string;
  readonly collect?: string;
}

/** Before anything is issued, so that no certificate is left without its key. */
async function checkDestination(path: string): Promise<void> {
  const cannot = (problem: string): OperatorError => new OperatorError(`Cannot write ${path}: ${problem}.`);
  try {
    await access(`${dirname(`${path}.tmp`)}/`, constants.W_OK);
  } catch (error) {
    throw cannot(codeOf(error) === 'EACCES' ? 'permission is denied' : 'its folder is missing or read-only');
  }
  if (await lstat(path).catch(() => undefined)) throw cannot('it exists already, and may hold a key');
}

async function save(
  gateway: Gateway,
  delivery: Delivery,
  file: string,
  given: string | undefined,
): Promise<Output> {
  const again = `enrollgate certs issue --collect ${delivery.requestId} --out FILE`;
  if (delivery.kind === 'pending') {
    return {
      value: { status: 'pending', request: delivery.requestId },
      text: () => `${delivery.message} Afterwards run:\n  ${again}`,
      failure: `Nothing is written to ${file} yet.`,
    };
  }
  const password = given ?? randomBytes(16).toString('hex');
  const { writePkcs12 } = await import('#pki/files/pkcs12-writer.js');
  try {
    if (!(await createFileOnce(file, await writePkcs12(delivery, password))))
      throw new Error('it exists already');
  } catch (error) {
    throw new OperatorError(
      `The certificate ${delivery.serial} is issued, but ${file} cannot be written: ${messageOf(error)}. Run at once: ${again}`,
    );
  }
  const certificate = viewCertificate(await gateway.get(Certificates).get(delivery));
  const value = { ...certificate, file, ...(given === undefined && { password }) };
  const note = given === undefined ? '\n\nThe password is not shown again.' : '';
  return { value, text: () => formatRecord(value) + note };
}

export function issueCommand(cli: Cli): void {
  cli
    .group('certs')
    .command('issue')
    .description('make a key and its certificate, and write them to a PKCS#12 file')
    .requiredOption('--out <file>', 'the file to create')
    .option('--subject <dn>', 'its subject, as CN=a,O=b or /O=b/CN=a', nameArgument)
    .option(
      '--san <name>',
      'an alternative name, as dns:, email:, ip:, uri: or upn:; repeatable',
      generalNamesArgument,
    )
    .option('--profile <name>', 'its profile (default: default)')
    .addOption(
      new Option('--key <type>', "its key (default: the profile's keys.generate)").choices(KEY_SPECS),
    )
    .option('--validity <duration>', "a lifetime shorter than the profile's", durationArgument)
    .option(
      '--password-file <file>',
      "the file's password is this file's first line (default: random, shown once)",
    )
    .addOption(
      new Option('--collect <request>', 'write the file for a request that had to wait').conflicts([
        'subject',
        'san',
        'profile',
        'key',
        'validity',
      ]),
    )
    .action(async ({ out, san: names, passwordFile, collect, ...options }: Options) => {
      if (collect === undefined && !options.subject && !names)
        throw new OperatorError('Say whom the certificate is for, with --subject or --san.');
      const password =
        passwordFile === undefined
          ? undefined
          : await readSecret('password', '--password-file', passwordFile);
      await checkDestination(out);
      await cli.run(async (gateway) => {
        const issuance = gateway.get(CentralIssuance);
        const delivery = await (collect === undefined
          ? issuance.issue(cli.operator, { ...options, names })
          : issuance.collect(cli.operator, collect));
        return save(gateway, delivery, out, password);
      });
    });
}
