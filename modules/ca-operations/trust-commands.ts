import { Option } from 'commander';
import type { Cli } from '#cli/cli.js';
import { formatRecord, formatTable, type Output } from '#cli/output.js';
import { readPkiFiles } from '#runtime/read-pki-files.js';
import { TrustAnchors, type TrustAnchorView } from './trust-anchors.js';

function describeAdded(anchor: TrustAnchorView): Output {
  const { name, profiles, requiresCrls, cas } = anchor;
  const parts = [formatRecord({ name, profiles, requiresCrls }), ...cas.map((ca) => formatRecord(ca))];
  if (profiles.length === 0)
    parts.push(`It admits nobody until a profile has ${name} in external.trustAnchors.`);
  return { value: anchor, text: () => parts.join('\n\n') };
}

function describeAll(anchors: readonly TrustAnchorView[]): Output {
  const rows = anchors.flatMap(({ name, profiles, cas }) => cas.map((ca) => ({ name, profiles, ...ca })));
  const columns = ['name', 'profiles', 'notAfter', 'crl', 'nextUpdate', 'subject'] as const;
  return {
    value: anchors,
    text: () => (rows.length === 0 ? 'No trust anchors.' : formatTable(rows, columns)),
  };
}

export function trustCommands(cli: Cli): void {
  const trust = cli.group('trust', 'other CAs whose certificates can be used to enroll');

  trust
    .command('add <name> <files...>')
    .description("create a trust anchor from a CA's certificate, or give it intermediate CAs and newer CRLs")
    .addOption(
      new Option('--crls <rule>', 'whether each of its CAs must have a CRL (at first: required)').choices([
        'required',
        'optional',
      ]),
    )
    .action(async (name: string, paths: string[], { crls }: { crls?: 'required' | 'optional' }) => {
      const given = await readPkiFiles(paths);
      await cli.run(async (gateway) =>
        describeAdded(await gateway.get(TrustAnchors).add(cli.actor, name, given, crls)),
      );
    });

  trust
    .command('list')
    .description('list trust anchors, with their CAs and the state of each CRL')
    .action(() => cli.run(async (gateway) => describeAll(await gateway.get(TrustAnchors).list())));

  trust
    .command('remove <name>')
    .description('remove a trust anchor that no profile names; certificates issued through it stay valid')
    .action((name: string) =>
      cli.run(async (gateway) => ({
        value: await gateway.get(TrustAnchors).remove(cli.actor, name),
        text: () => `The trust anchor ${name} is removed.`,
      })),
    );
}
