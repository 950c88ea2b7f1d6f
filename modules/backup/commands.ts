import type { Cli, CommandSet } from '#cli/cli.js';
import { formatRecord, type Output } from '#cli/output.js';
import { Log } from '#runtime/log.js';
import { OperatorError } from '#runtime/operator-error.js';
import { AuditTrail } from '#store/audit-trail.js';
import { DataFolder } from '#store/data-folder.js';
import { Database } from '#store/database.js';
import { Backups, type BackupSummary } from './backups.js';
import { presentMasterKey, Restore } from './restore.js';
import { hasInstallation } from './schema.js';
import { formatUnsettled } from './settlement-commands.js';
import { Settlement } from './settlement.js';

interface RestoreOptions {
  readonly masterKey?: string;
  readonly check?: true;
}

function shown(file: string, { manifest, rows }: BackupSummary, closing: string, more = {}): Output {
  const facts = {
    file,
    createdAt: new Date(manifest.createdAt),
    certificates: rows.certificates ?? 0,
    auditRecords: rows.audit ?? 0,
  };
  return { value: { ...facts, rows, ...more }, text: () => `${formatRecord(facts)}\n\n${closing}` };
}

/** Any other command would create an installation here. With a mistyped folder, that would be what gets saved. */
async function backUp(cli: Cli, file: string): Promise<void> {
  const settings = await cli.settings();
  if (!(await presentMasterKey(settings)))
    throw new OperatorError(`There is no installation to back up: ${settings.dataFolder} has no master key.`);
  if (new DataFolder(settings, new Log('error')).lacksDatabase)
    throw new OperatorError(`There is no installation to back up: ${settings.dataFolder} has no database.`);
  const database = await Database.open(settings, new Log('error'), cli.parts, async ({ manager }) => {
    if (!(await hasInstallation(manager)))
      throw new OperatorError('There is no installation to back up: the database is empty.');
  });
  const closing =
    'The backup opens only with the master key, which is not in it. Keep a copy of that key apart.';
  await cli
    .run(async (gateway) => shown(file, await gateway.get(Backups).create(cli.actor, file), closing))
    .finally(() => database.close());
}

async function restore(cli: Cli, file: string, { masterKey, check }: RestoreOptions): Promise<void> {
  const checked = await Restore.check(await cli.settings(), file, masterKey, cli.parts);
  const { summary } = checked;
  if (check) {
    cli.print(shown(file, summary, 'The backup is whole. Nothing was restored.'));
    return;
  }
  const { database, foreignTables } = await checked.run();
  for (const table of foreignTables)
    process.stderr.write(`The table ${table} is not the gateway's, and was left out.\n`);
  await cli
    .run(async (gateway) => {
      const unsettled = await gateway.get(Settlement).list();
      const list = unsettled.length > 0 ? `\n\n${formatUnsettled(unsettled)}` : '';
      const verdict = await gateway.get(AuditTrail).verify();
      if (!verdict.intact) {
        const failure = `The audit trail was damaged before the backup was made. ${verdict.problem}`;
        return { ...shown(file, summary, `The backup is restored.${list}`, { unsettled }), failure };
      }
      await gateway.get(Backups).record(cli.actor, 'backup.restored', file, summary);
      const closing = `The backup is restored, and its audit trail is intact.
If the gateway served on after it was made, run "enrollgate certs import" with its last CRLs before you serve.`;
      return shown(file, summary, closing + list, { unsettled });
    })
    .finally(() => database.close());
}

export const backupCommands: CommandSet = (cli) => {
  cli.program
    .command('backup <file>')
    .description('save the whole database in a new file, encrypted under the master key, even while serving')
    .action((file: string) => backUp(cli, file));

  cli.program
    .command('restore <file>')
    .description('fill a new data folder or an empty database from a backup')
    .option(
      '--master-key <file>',
      "the backup's master key (default: the one in the environment or the data folder)",
    )
    .option('--check', 'only check that the backup is whole and opens')
    .action((file: string, options: RestoreOptions) => restore(cli, file, options));
};
