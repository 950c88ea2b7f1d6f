import type { CommandSet } from '#cli/cli.js';
import { formatRecord } from '#cli/output.js';
import { viewIssuer } from '#issuers/issuer-view.js';
import { Issuers } from '#issuers/issuers.js';
import { printable } from '#pki/text.js';
import { readConnection, type ConnectionOptions } from './read-connection.js';
import { Upstreams } from './upstreams.js';

export const upstreamCommands: CommandSet = (cli) => {
  cli
    .group('issuers')
    .command('add-upstream <name>')
    .description('add a CA that is asked over CMP, with the gateway as its RA')
    .requiredOption('--url <url>', 'its CMP address')
    .requiredOption('--trust <file>', 'its CA certificate, with the chain')
    .option('--ref <reference>', 'the reference of the shared secret')
    .option('--secret <secret>', 'the shared secret that protects requests')
    .option(
      '--cert <file>',
      "the gateway's RA certificate: it signs answers, and requests where there is no secret",
    )
    .option('--key <file>', 'its private key')
    .option('--tls-cert <file>', 'a client certificate for TLS')
    .option('--tls-key <file>', 'its private key')
    .option(
      '--tls-trust <file>',
      'the CA certificates to which its TLS server must chain, trusted for nothing else',
    )
    .option('--proxy <url>', 'reach it and its CRL through http://[USER:PASSWORD@]HOST:PORT')
    .option(
      '--believe-refusals',
      'let an unprotected refusal over verified TLS end a request, as EJBCA needs',
    )
    .option('--replace', 'give an existing upstream issuer these options in place of its old ones')
    .action(async (name: string, options: ConnectionOptions & { replace?: boolean }) => {
      const connection = await readConnection(options, new Date());
      await cli.run(async (gateway) => {
        const problems = await gateway.get(Upstreams).add(cli.actor, name, connection, options);
        const warnings = problems.map((problem) => `Asking for the CRL failed. ${printable(problem)}`);
        if (!connection.ra)
          warnings.push('Without --cert and --key, signed answers to clients chain to the issuer "default".');
        const view = viewIssuer(await gateway.get(Issuers).get(name));
        const text = (): string =>
          [
            formatRecord({ ...view, pem: undefined }),
            ...warnings.map((warning) => `Warning: ${warning}`),
          ].join('\n\n');
        return { value: { ...view, warnings }, text };
      });
    });
};
