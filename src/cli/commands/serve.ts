import { Server } from '#dispatch/server.js';
import type { Endpoint } from '#dispatch/transport.js';
import { Gateway } from '#gateway.js';
import { viewIssuer, type IssuerView } from '#issuers/issuer-view.js';
import { DEFAULT_ISSUER, Issuers } from '#issuers/issuers.js';
import { Log } from '#runtime/log.js';
import { TlsFiles } from '#runtime/tls.js';
import { creationNotice, type Cli } from '../cli.js';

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

export function serveCommand(cli: Cli): void {
  cli.program
    .command('serve')
    .description('run the gateway until it gets SIGTERM or SIGINT; SIGHUP reloads the TLS files')
    .action(async () => {
      const stopped = stopSignal();
      let tls: TlsFiles | undefined;
      process.on('SIGHUP', () => void tls?.reload());
      // A terminal that closes sends SIGHUP too, and takes no more of the log.
      process.stderr.on('error', () => undefined);
      const settings = await cli.settings();
      const gateway = await Gateway.open({ settings, modules: cli.modules });
      if (gateway.isNew) new Log('warn').warn(creationNotice(settings)); // Whatever log.level is.
      try {
        tls = gateway.get(TlsFiles);
        const endpoints = await gateway.get(Server).start();
        const ca = viewIssuer(await gateway.get(Issuers).get(DEFAULT_ISSUER));
        cli.print({
          value: { endpoints, fingerprint: ca.fingerprint },
          text: () => greeting(endpoints, ca, settings.dataFolder),
        });
        await stopped;
      } finally {
        await gateway.close();
      }
    });
}
