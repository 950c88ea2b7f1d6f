import { join } from 'node:path';
import { MigrationExecutor, type QueryRunner } from 'typeorm';
import type { Settings } from '#config/settings.js';
import { decodeText } from '#pki/text.js';
import { createFileOnce, readFileIfPresent, readNamedFile } from '#runtime/files.js';
import { Log } from '#runtime/log.js';
import { OperatorError } from '#runtime/operator-error.js';
import { DataFolder } from '#store/data-folder.js';
import { Database } from '#store/database.js';
import type { ModuleSchema } from '#store/schema.js';
import { Vault } from '#store/vault.js';
import { readBackupFile } from './backup-file.js';
import { checkBackup, type BackupSummary } from './backups.js';
import { holdBack } from './hold-back.js';
import { loadDatabase, migrationsOf } from './load.js';
import { hasInstallation } from './schema.js';

const keyFileOf = ({ dataFolder }: Settings): string => join(dataFolder, 'master.key');

/** The master key that a gateway with these settings would use, if there is one yet. */
export async function presentMasterKey(settings: Settings): Promise<string | undefined> {
  const file = settings.masterKey ? undefined : await readFileIfPresent(keyFileOf(settings));
  return settings.masterKey ?? (file && decodeText(file).trim());
}

/** A backup that has been found whole, with the key that opens it. */
export class Restore {
  private constructor(
    private readonly settings: Settings,
    private readonly schema: ModuleSchema,
    private readonly path: string,
    private readonly masterKey: string,
    readonly summary: BackupSummary,
  ) {}

  /** Changes nothing. */
  static async check(
    settings: Settings,
    path: string,
    keyFile?: string,
    schema: ModuleSchema = {},
  ): Promise<Restore> {
    const masterKey = keyFile
      ? decodeText(await readNamedFile(keyFile)).trim()
      : await presentMasterKey(settings);
    if (!masterKey) {
      throw new OperatorError(
        'A backup opens only with its master key. Name that file with --master-key, or set ENROLLGATE_MASTER_KEY.',
      );
    }
    const summary = await checkBackup(path, new Vault(masterKey));
    migrationsOf(summary.manifest, schema); // Throws for a later release.
    return new Restore(settings, schema, path, masterKey, summary);
  }

  /** In one transaction, so a failure leaves the database empty. The caller closes it. */
  async run(): Promise<{ database: Database; foreignTables: string[] }> {
    const log = new Log('error');
    const folder = new DataFolder(this.settings, log);
    await folder.prepare();
    let foreignTables: string[] = [];
    const database = await Database.open(this.settings, log, this.schema, async (runner) => {
      foreignTables = await runner.manager.transaction(() => this.fill(runner));
    });
    await folder.markUsed();
    return { database, foreignTables };
  }

  private async fill(runner: QueryRunner): Promise<string[]> {
    const { settings, masterKey } = this;
    if (await hasInstallation(runner.manager)) {
      const remedy = settings.values.database.url
        ? 'Set ENROLLGATE_DATABASE_URL to an empty database'
        : 'Set ENROLLGATE_DATA to a new folder';
      throw new OperatorError(
        `There is an installation here, and a restore never overwrites one. ${remedy}.`,
      );
    }
    if (!settings.masterKey) await createFileOnce(keyFileOf(settings), `${masterKey}\n`);
    if ((await presentMasterKey(settings)) !== masterKey) {
      const source = settings.masterKey ? 'ENROLLGATE_MASTER_KEY' : keyFileOf(settings);
      throw new OperatorError(`${source} holds another master key than the backup's, and is never replaced.`);
    }
    const vault = new Vault(masterKey);
    const migrations = migrationsOf(this.summary.manifest, this.schema);
    const foreignTables = await loadDatabase(runner, migrations, readBackupFile(this.path, vault));
    await new MigrationExecutor(runner.dataSource, runner).executePendingMigrations();
    await holdBack(runner.manager, vault);
    return foreignTables;
  }
}
