import { Option } from 'commander';
import { countArgument, timeArgument } from '#cli/arguments.js';
import type { Cli } from '#cli/cli.js';
import { asTable, printPieces, runList } from '#cli/lists.js';
import { formatTable } from '#cli/output.js';
import type { Gateway } from '#gateway.js';
import { OperatorError } from '#runtime/operator-error.js';
import { dayOf } from './figures.js';
import { Holders, type Holder, type HolderFilter } from './holders.js';
import {
  DEFAULT_DAYS,
  describeTightening,
  Report,
  TIGHTENING_SCOPE,
  type MigrationReport,
} from './report.js';
import { DIMENSIONS, FORBIDDABLE } from './traits.js';

interface Options extends HolderFilter {
  readonly csv?: true;
  readonly days?: number;
  readonly holders?: true;
}

function formatReport({ total, groups, tightenings, expiringBefore }: MigrationReport): string {
  const columns = [
    'group',
    'holders',
    'change',
    'certificates',
    'expiring',
    'issued',
    'refused',
    'lastSeenAt',
  ] as const;
  const rows = [{ id: 'total', ...total }, ...groups].map((row) => {
    const change = row.holders - (row.days[0]?.holders ?? 0);
    return { ...row, group: row.id, change: change > 0 ? `+${change}` : String(change) };
  });
  // One table, so that the columns line up, with a gap before each dimension.
  const lines = formatTable(rows, columns).split('\n');
  const starts = DIMENSIONS.map((dimension) => lines.findIndex((line) => line.startsWith(`${dimension}:`)));
  const effects = tightenings.map((effect) => ({
    ...effect,
    tightenedTo: describeTightening(effect),
    wouldBeRefused: effect.holders,
  }));
  return [
    `Changes and requests since ${total.days[0]?.day ?? ''}. Expiring: not renewed, and due before ${dayOf(expiringBefore)}.`,
    lines.map((line, index) => (starts.includes(index) ? `\n${line}` : line)).join('\n'),
    ...(effects.length > 0 ? [formatTable(effects, ['profile', 'tightenedTo', 'wouldBeRefused'])] : []),
    TIGHTENING_SCOPE,
    groups.some(({ dimension, holders }) => dimension === 'legacy' && holders > 0)
      ? 'To see who they are: enrollgate report --group legacy:any'
      : 'No holder depends on a legacy feature.',
  ].join('\n\n');
}

async function printCsv(
  cli: Cli,
  gateway: Gateway,
  filter: HolderFilter | undefined,
  days?: number,
): Promise<void> {
  const { holdersAsCsv, reportAsCsv } = await import('./csv.js');
  const pieces = filter
    ? holdersAsCsv(await gateway.get(Holders).all(filter))
    : [reportAsCsv(await gateway.get(Report).build(days))];
  await printPieces(cli, pieces);
}

function listHolders(cli: Cli, filter: HolderFilter): Promise<void> {
  const table = asTable<Holder>(
    ['serial', 'profile', 'lastSeenAt', 'notAfter', 'legacyFeatures', 'subject'],
    'holders',
  );
  return runList(
    cli,
    async function* (gateway) {
      yield* await gateway.get(Holders).all(filter);
    },
    async function* (read) {
      yield* table(read);
      if (filter.forbid !== undefined || filter.minimumBits !== undefined) yield `\n${TIGHTENING_SCOPE}\n`;
    },
  );
}

const ofHolders = (flags: string, description: string): Option =>
  new Option(flags, description).implies({ holders: true }).conflicts('days');

export function reportCommand(cli: Cli): void {
  cli.program
    .command('report')
    .description('how far the fleet has migrated, and who still depends on what')
    .option('--days <count>', `the period (default: ${DEFAULT_DAYS})`, countArgument)
    .option('--csv', 'print CSV')
    .addOption(
      ofHolders('--holders', 'list holders instead; each option below does so too, and narrows the list'),
    )
    .addOption(ofHolders('--group <group>', 'those in a group of the report, such as legacy:sha1'))
    .addOption(ofHolders('--profile <name>', 'those of this profile'))
    .addOption(
      ofHolders('--expires-before <time>', 'those due by then: a duration such as 30d, or a date').argParser(
        timeArgument,
      ),
    )
    .addOption(
      ofHolders('--forbid <algorithm...>', 'those who would be refused without these').choices(FORBIDDABLE),
    )
    .addOption(
      ofHolders('--minimum-bits <bits>', 'those who would be refused with this minimum').argParser(
        countArgument,
      ),
    )
    .action(async ({ csv, days, holders, ...filter }: Options) => {
      if (csv && cli.wantsJson) throw new OperatorError('Choose either --csv or --json.');
      if (csv) return cli.open((gateway) => printCsv(cli, gateway, holders && filter, days));
      if (holders) return listHolders(cli, filter);
      return cli.run(async (gateway) => {
        const report = await gateway.get(Report).build(days);
        return { value: report, text: () => formatReport(report) };
      });
    });
}
