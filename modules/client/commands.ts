import type { KeyObject } from 'node:crypto';
import { existsSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { Option } from 'commander';
import { durationArgument, generalNamesArgument, nameArgument } from '#cli/arguments.js';
import type { Cli } from '#cli/cli.js';
import { record, type Output } from '#cli/output.js';
import type { Client, ClientRequest, Step } from '#dispatch/client/client.js';
import { NoAnswer } from '#dispatch/client/http.js';
import { generatePrivateKey } from '#pki/crypto/key-generation.js';
import { keyFingerprint } from '#pki/crypto/public-key.js';
import { createSigner } from '#pki/crypto/signature.js';
import { armor } from '#pki/files/armor.js';
import { printable } from '#pki/text.js';
import type { Certificate } from '#pki/x509/certificate.js';
import type { GeneralName } from '#pki/x509/general-name.js';
import { EMPTY_NAME, formatName, type Name } from '#pki/x509/name.js';
import { formatSerial } from '#pki/x509/serial.js';
import { MINUTE, SECOND } from '#runtime/clock.js';
import { cannotWrite, createFileOnce } from '#runtime/files.js';
import { OperatorError } from '#runtime/operator-error.js';
import { readCertificates, readPrivateKey } from '#runtime/read-pki-files.js';
import { carrierFor } from './carriers.js';

const ASK_AGAIN_AFTER = 2 * SECOND;

interface RequestOptions {
  readonly format: string;
  readonly key: string;
  readonly subject?: Name;
  readonly san?: readonly GeneralName[];
  readonly ref?: string;
  readonly secret?: string;
  readonly url?: string;
  readonly trust?: string;
  readonly tlsTrust?: string;
  readonly out?: string;
  readonly wait: number;
}

function failToWrite(path: string): (error: unknown) => never {
  return (error) => {
    throw cannotWrite(path, error);
  };
}

async function readOrMakeKey(path: string, { newKey = 'P-256' }: Client): Promise<KeyObject> {
  if (!existsSync(path)) {
    const key = await generatePrivateKey(newKey);
    await createFileOnce(path, key.export({ type: 'pkcs8', format: 'pem' })).catch(failToWrite(path));
  }
  return readPrivateKey(path);
}

async function save(
  { build }: Client,
  asked: ClientRequest,
  { format, out }: RequestOptions,
): Promise<Output> {
  if (!build) throw new OperatorError(`${format} takes several messages, so it needs --url.`);
  if (!out) throw new OperatorError('Give --url to send the request, or --out to save it.');
  await writeFile(out, await build(asked), { mode: 0o600 }).catch(failToWrite(out));
  return record({ request: out, keyFingerprint: keyFingerprint(asked.signer.publicKey).toString('hex') });
}

async function waitForCertificate(first: Step, patience: number): Promise<Certificate> {
  const deadline = Date.now() + patience;
  let step = first;
  if (step.kind === 'pending') process.stderr.write(`${printable(step.text)}\n`);
  while (step.kind === 'pending') {
    if (Date.now() >= deadline)
      throw new OperatorError('The request still waits. Give it longer with --wait.');
    await sleep(Math.min(ASK_AGAIN_AFTER, patience));
    step = await step.askAgain();
  }
  return step.certificate;
}

async function send(
  { enroll }: Client,
  asked: ClientRequest,
  url: string,
  options: RequestOptions,
): Promise<Output> {
  const { trust, tlsTrust, out, wait } = options;
  if (!trust) throw new OperatorError("--url needs --trust, with the certificate of the profile's issuer.");
  const trusted = await readCertificates(trust);
  const tlsTrusted = tlsTrust === undefined ? undefined : await readCertificates(tlsTrust);
  try {
    const first = await enroll(asked, { carry: carrierFor(url, trusted, tlsTrusted), trusted });
    const { serial, subject, issuer, notAfter, der } = await waitForCertificate(first, wait);
    const pem = armor('CERTIFICATE', der);
    if (out) await writeFile(out, pem).catch(failToWrite(out));
    const names = { subject: formatName(subject), issuer: formatName(issuer) };
    return record({ serial: formatSerial(serial), ...names, notAfter, ...(out ? { file: out } : { pem }) });
  } catch (error) {
    throw error instanceof NoAnswer ? new OperatorError(error.message) : error;
  }
}

export function clientCommands(cli: Cli): void {
  const { clients } = cli.parts;
  cli.program
    .command('request')
    .description('ask a gateway for a certificate as a client would, to try a deployment')
    .addOption(
      new Option('--format <name>', 'the kind of request')
        .choices(clients.map(({ format }) => format))
        .default('cmc'),
    )
    .requiredOption('--key <file>', 'the private key; a new one is written if the file is missing')
    .option('--subject <dn>', "the subject; default: the token's", nameArgument)
    .option('--san <name>', 'an alternative name; may be repeated', generalNamesArgument)
    .option('--ref <reference>', "the token's reference")
    .option('--secret <secret>', "the token's secret; without one the request waits for approval")
    .option('--url <url>', 'http://…, https://… or tcp://HOST:PORT; without it the request is only saved')
    .option('--trust <file>', 'the CA certificate to which answers must chain')
    .option(
      '--tls-trust <file>',
      'the CA certificates to which the TLS server must chain; default: --trust or a public root',
    )
    .option('--out <file>', 'where to write the certificate, or without --url the request')
    .addOption(
      new Option('--wait <duration>', 'how long to wait for approval')
        .argParser(durationArgument)
        .default(10 * MINUTE, '10m'),
    )
    .action(async (options: RequestOptions) => {
      const { format, subject = EMPTY_NAME, san: names = [], ref: reference, secret, url } = options;
      const chosen = clients.find((client) => client.format === format);
      if (!chosen) throw new OperatorError(`No module sends the format ${format}.`);
      const signer = createSigner(await readOrMakeKey(options.key, chosen), chosen.digest);
      const asked = { subject, names, signer, reference, secret };
      cli.print(await (url ? send(chosen, asked, url, options) : save(chosen, asked, options)));
    });
}
