import { Server } from '#dispatch/server.js';
import type { Endpoint } from '#dispatch/transport.js';
import { Gateway } from '#gateway.js';
import { viewIssuer, type IssuerView } from '#issuers/issuer-view.js';
import { DEFAULT_ISSUER, Issuers } from '#issuers/issuers.js';
import { SECOND } from '#runtime/clock.js';
import { Log } from '#runtime/log.js';
import { TlsFiles } from '#runtime/tls.js';
import { creationNotice, type Cli } from '../cli.js';
import type { Output } from '../output.js';

const SLOW_START_AFTER = 10 * SECOND;
const SLOW_START =
  'the start is slow: a migration may be running, or the database waits for a lock or a synchronous standby';

function greeting(endpoints: readonly Endpoint[], ca: IssuerView, dataFolder: string): string {
  const http = endpoints.find(({ name }) => name === 'HTTP')?.address ?? '';
  const command = process.env.npm_lifecycle_event === 'start' ? 'npx enrollgate' : 'enrollgate';
  const facts = [
    ...endpoints,
    { name: 'Data', address: dataFolder },
    { name: 'CA', address: ca.subject },
    { name: 'CA fingerprint', address: `SHA-256 ${ca.fingerprint}` },
  ];
  const width = Math.max(...facts.map(({ name }) => name.length)) + 2;
  return `Enrollgate is ready.

${facts.map(({ name, address }) => `  ${name.padEnd(width)}${address}`).join('\n')}

To enroll a first device, in another terminal:

  ${command} tokens create --ref device-1 --subject CN=device-1
  curl -so ca.pem ${http}/ca/${ca.name}.pem
  openssl ecparam -name prime256v1 -genkey -out device.key
  openssl cmp -cmd ir -server ${http}/.well-known/cmp -trusted ca.pem \\
    -ref device-1 -secret pass:SECRET -subject /CN=device-1 -newkey device.key -certout device.pem

To log in to the console, make yourself an account:

  ${command} operators create NAME --role admin
`;
}

/** The handlers stay, because npm passes on a Ctrl-C that the terminal has already delivered. */
const stopSignal = (): Promise<void> =>
  new Promise((resolve) => {
    for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, () => resolve());
  });

interface Started {
  readonly gateway: Gateway;
  readonly output: Output;
}

async function start(cli: Cli, abandoned: AbortSignal): Promise<Started> {
  const settings = await cli.settings();
  const log = new Log(settings.values.log.level);
  const reminder = setTimeout(() => log.warn(SLOW_START), SLOW_START_AFTER);
  let gateway: Gateway | undefined;
  try {
    gateway = await Gateway.open({ settings, modules: cli.modules, log, abandoned });
    if (gateway.isNew) new Log('warn').warn(creationNotice(settings)); // Whatever log.level is.
    const tls = gateway.get(TlsFiles);
    process.on('SIGHUP', () => void tls.reload());
    const endpoints = await gateway.get(Server).start();
    const ca = viewIssuer(await gateway.get(Issuers).get(DEFAULT_ISSUER));
    const text = (): string => greeting(endpoints, ca, settings.dataFolder);
    return { gateway, output: { value: { endpoints, fingerprint: ca.fingerprint }, text } };
  } catch (error) {
    await gateway?.close();
    throw error;
  } finally {
    clearTimeout(reminder);
  }
}

async function serve(cli: Cli): Promise<void> {
  const stopped = stopSignal();
  process.on('SIGHUP', () => undefined); // Until there are TLS files to reload, it must not end the process.

  const abandonment = new AbortController();
  const starting = start(cli, abandonment.signal).catch((error: unknown) => {
    if (!abandonment.signal.aborted) throw error;
  });
  if (!(await Promise.race([starting, stopped]))) abandonment.abort();
  const started = await starting;
  if (!started) return;
  try {
    cli.print(started.output);
    await stopped;
  } finally {
    await started.gateway.close();
  }
}

export function serveCommand(cli: Cli): void {
  cli.program
    .command('serve')
    .description('run the gateway until it gets SIGTERM or SIGINT; SIGHUP reloads the TLS files')
    .action(() => serve(cli));
}
