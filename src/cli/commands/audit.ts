import { isMapping } from '#config/yaml-file.js';
import { AuditArchiver, type Archive } from '#store/audit-archiver.js';
import { AuditTrail, type AuditFilter, type AuditView, type Verdict } from '#store/audit-trail.js';
import { countArgument, pastTimeArgument } from '../arguments.js';
import type { Cli } from '../cli.js';
import { asTable, mapPages, runList, type ListFormat } from '../lists.js';
import type { Output } from '../output.js';

const gistOf = ({ details }: AuditView): unknown =>
  isMapping(details) ? (details.message ?? details.reason ?? details.subject) : details;

const tableWithNotes: ListFormat<AuditView> = (read) =>
  asTable<AuditView & { note: unknown }>(
    ['id', 'at', 'action', 'actor', 'target', 'note'],
    'audit records',
  )(() => mapPages(read(), (record) => ({ ...record, note: gistOf(record) })));

function shownVerdict(verdict: Verdict): Output {
  if (!verdict.intact)
    return { value: verdict, text: () => 'The audit trail is damaged.', failure: verdict.problem };
  const { records, head, archived, unchecked } = verdict;
  const lines = [`The audit trail is intact: ${records} records, ending in ${head}.`];
  if (archived > unchecked)
    lines.push(`Records ${unchecked + 1} to ${archived} were checked in their archive files.`);
  if (unchecked > 0)
    lines.push(`Records 1 to ${unchecked} are archived. Name their files to check them too.`);
  return { value: verdict, text: () => lines.join('\n') };
}

function shownArchive(archive: Archive | undefined, before: Date): Output {
  if (!archive) {
    return {
      value: { file: null, records: 0, first: null, last: null },
      text: () => `The audit trail does not begin before ${before.toISOString()}. No file was written.`,
    };
  }
  const { file, first, last } = archive;
  return {
    value: archive,
    text: () => `Audit records ${first} to ${last} are now in ${file}. Keep it: backups no longer hold them.`,
  };
}

export function auditCommands(cli: Cli): void {
  const audit = cli.group('audit', 'the tamper-evident record of what was done and refused');

  audit
    .command('list')
    .description('list audit records, oldest first')
    .option('--action <action>', 'only this action, such as certificate.issued')
    .option('--target <target>', 'only about this serial number, request id, token or profile')
    .option('--last <count>', 'only the newest so many', countArgument)
    .action(({ last, ...filter }: AuditFilter & { last?: number }) =>
      runList(cli, (gateway) => gateway.get(AuditTrail).oldestFirst(filter, last), tableWithNotes),
    );

  audit
    .command('verify [archive...]')
    .description('check that no record was changed, removed or reordered, also in these archive files')
    .action((files: string[]) =>
      cli.run(async (gateway) => shownVerdict(await gateway.get(AuditTrail).verify(files))),
    );

  audit
    .command('archive <file>')
    .description('move the oldest records to a new file, even while serving')
    .requiredOption(
      '--before <time>',
      'those before this date, or older than a duration such as 2y',
      pastTimeArgument,
    )
    .action((file: string, { before }: { before: Date }) =>
      cli.run(async (gateway) =>
        shownArchive(await gateway.get(AuditArchiver).archive(cli.actor, file, before), before),
      ),
    );
}
