import { Option, type Command } from 'commander';
import {
  Certificates,
  operatorOrigin,
  viewCertificate,
  viewCertificateInFull,
  type CertificateFilter,
} from '#enrollment/certificates/certificates.js';
import type { RevocationReason } from '#pki/x509/revocation-reason.js';
import { CERTIFICATE_STATUSES } from '#store/entities/certificates.js';
import { allPages } from '#store/page.js';
import { listArgument, nameArgument, reasonArgument, timeArgument } from '../arguments.js';
import type { Cli } from '../cli.js';
import { asTable, mapPages, runList } from '../lists.js';
import { record } from '../output.js';

interface Options {
  issuer?: string;
  reason?: RevocationReason;
  invalidSince?: Date;
  profile?: string[];
}

export function certificateCommands(cli: Cli): void {
  const certs = cli.group('certs', 'issued certificates');
  const bySerial = (name: string, description: string): Command =>
    certs
      .command(`${name} <serial>`)
      .description(description)
      .option('--issuer <name>', 'its issuer, where two have used the serial number');
  const changeStatus = (
    serial: string,
    { issuer, invalidSince }: Options,
    reason: RevocationReason,
  ): Promise<void> =>
    cli.run(async (gateway) => {
      const row = await gateway
        .get(Certificates)
        .revoke(cli.operator, operatorOrigin('command'), { serial, issuer }, reason, invalidSince);
      return record(viewCertificate(row));
    });

  certs
    .command('list')
    .description('list certificates, newest first')
    .option('--subject <dn>', 'only those with this subject', nameArgument)
    .addOption(new Option('--status <status>', 'only those in this state').choices(CERTIFICATE_STATUSES))
    .option('--profile <name>', 'only those of this profile')
    .action((filter: CertificateFilter) =>
      runList(
        cli,
        (gateway) =>
          mapPages(
            allPages((page) => gateway.get(Certificates).list(filter, page)),
            viewCertificate,
          ),
        asTable(['serial', 'status', 'profile', 'notAfter', 'subject'], 'certificates'),
      ),
    );

  bySerial('show', 'show a certificate, with its PEM').action((serial: string, { issuer }: Options) =>
    cli.run(async (gateway) =>
      record(viewCertificateInFull(await gateway.get(Certificates).get({ serial, issuer }))),
    ),
  );

  bySerial('revoke', 'revoke a certificate, or put it on hold with --reason certificateHold')
    .option(
      '--reason <reason>',
      'keyCompromise, superseded, cessationOfOperation… (default: unspecified)',
      reasonArgument,
    )
    .option('--invalid-since <date>', 'when the key is thought to have been compromised', timeArgument)
    .action((serial: string, options: Options) =>
      changeStatus(serial, options, options.reason ?? 'unspecified'),
    );

  bySerial('release', 'release a certificate from hold').action((serial: string, options: Options) =>
    changeStatus(serial, options, 'removeFromCRL'),
  );

  bySerial(
    'set-ra',
    'give a certificate the RA role in exactly these profiles; with none, take the role away',
  )
    .option('--profile <name>', 'a profile in which it may act for others; repeatable', listArgument)
    .action((serial: string, { issuer, profile = [] }: Options) =>
      cli.run(async (gateway) =>
        record(
          viewCertificate(
            await gateway.get(Certificates).setRaProfiles(cli.actor, { serial, issuer }, profile),
          ),
        ),
      ),
    );
}
