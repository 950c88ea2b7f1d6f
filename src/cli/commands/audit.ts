import { isMapping } from '#config/yaml-file.js';
import { AuditTrail, type AuditView } from '#store/audit-trail.js';
import { countArgument } from '../arguments.js';
import type { Cli } from '../cli.js';
import { table } from '../output.js';

const gistOf = ({ details }: AuditView): unknown =>
  isMapping(details) ? (details.message ?? details.reason ?? details.subject) : details;

export function auditCommands(cli: Cli): void {
  const audit = cli.group('audit', 'the tamper-evident record of what was done and refused');

  audit
    .command('list')
    .description('list audit records, oldest first')
    .option('--action <action>', 'only this action, such as certificate.issued')
    .option('--target <target>', 'only about this serial number, request id, token or profile')
    .option('--last <count>', 'only the newest so many', countArgument)
    .action(({ last, ...filter }: { action?: string; target?: string; last?: number }) =>
      cli.run(async (gateway) => {
        const records = (await gateway.get(AuditTrail).list(filter, { limit: last })).reverse();
        const rows = records.map((entry) => ({ ...entry, note: gistOf(entry) }));
        return {
          ...table(rows, ['id', 'at', 'action', 'actor', 'target', 'note'], 'audit records'),
          value: records,
        };
      }),
    );

  audit
    .command('verify')
    .description('check that no record was changed, removed or reordered')
    .action(() =>
      cli.run(async (gateway) => {
        const verdict = await gateway.get(AuditTrail).verify();
        if (!verdict.intact)
          return { value: verdict, text: () => 'The audit trail is damaged.', failure: verdict.problem };
        return {
          value: verdict,
          text: () => `The audit trail is intact: ${verdict.records} records, ending in ${verdict.head}.`,
        };
      }),
    );
}
