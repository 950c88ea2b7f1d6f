// A data folder remembers that it has had an installation, so that a lost database is never taken for a first start.
import { existsSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { EntityManager } from 'typeorm';
import { prepareDataFolder } from '#config/load-settings.js';
import type { Settings } from '#config/settings.js';
import { createFileOnce, readFileIfPresent } from '#runtime/files.js';
import type { Log } from '#runtime/log.js';
import { messageOf, OperatorError } from '#runtime/operator-error.js';

const MARKS = {
  'first-start': 'A first start or a restore has begun in this folder, and may be repeated.\n',
  'in-use': 'This folder belongs to an installation. Enrollgate creates no other one here.\n',
};

async function isInstalled(manager: EntityManager): Promise<boolean> {
  const has = async (query: string): Promise<boolean> => (await manager.query<unknown[]>(query)).length > 0;
  return (
    (await has(`SELECT WHERE to_regclass('installation') IS NOT NULL`)) && has('SELECT FROM installation')
  );
}

export class DataFolder {
  constructor(
    private readonly settings: Settings,
    private readonly log: Log,
  ) {}

  /** Whether opening the database would first have to create it. */
  get lacksDatabase(): boolean {
    return !this.settings.values.database.url && !this.has('postgres/PG_VERSION');
  }

  async isUsed(): Promise<boolean> {
    return this.has('in-use') || (!this.has('first-start') && (await this.wasUsedUnmarked()));
  }

  /** Creates it where need be. Tells whether it has had an installation. */
  async prepare(): Promise<boolean> {
    const isUsed = await this.isUsed();
    await prepareDataFolder(this.settings);
    if (!isUsed) await this.mark('first-start');
    return isUsed;
  }

  /** Call once the installation is whole. */
  async markUsed(): Promise<void> {
    if ((await this.mark('in-use')) && this.has('first-start'))
      await rm(this.path('first-start'), { force: true });
  }

  /** For a used folder, before the database is opened. */
  refuseMissingDatabase(): void {
    if (!this.lacksDatabase) return;
    throw this.refusal(
      `${this.path('postgres')} is missing or empty`,
      'Put it back, or set ENROLLGATE_DATABASE_URL if the database is an external one',
    );
  }

  /** For a used folder, before migrations, so that the database stays empty for a restore. */
  async refuseEmptyDatabase(manager: EntityManager): Promise<void> {
    if (await isInstalled(manager)) return;
    throw this.settings.values.database.url
      ? this.refusal('the database (setting database.url) is empty', 'Correct that setting')
      : this.refusal(`the database in ${this.path('postgres')} is empty`, 'Put the right one back');
  }

  private refusal(problem: string, remedy: string): OperatorError {
    return new OperatorError(
      `The data folder ${this.settings.dataFolder} has had an installation, but ${problem}. ${remedy}, or run "enrollgate restore". For a new CA, set ENROLLGATE_DATA to a new folder.`,
    );
  }

  /** Release 0.1.0 left no mark. A master key alone proves nothing, since an operator may supply it. */
  private async wasUsedUnmarked(): Promise<boolean> {
    if (!this.settings.masterKey && !this.has('master.key')) return false;
    if (this.has('spool/work') || this.has('mail/outbox')) return true;
    const log = await readFileIfPresent(this.path('postgres.log'));
    return log?.includes('ready to accept connections') ?? false;
  }

  /** Beside an external database the folder may be read-only, and a full disk must not stop a command that only reads. */
  private async mark(name: keyof typeof MARKS): Promise<boolean> {
    try {
      if (!this.has(name)) await createFileOnce(this.path(name), MARKS[name]);
      return true;
    } catch (error) {
      this.log.warn(`the data folder cannot be marked with the file ${name}`, { error: messageOf(error) });
      return false;
    }
  }

  private has(name: string): boolean {
    return existsSync(this.path(name));
  }

  private path(name: string): string {
    return join(this.settings.dataFolder, name);
  }
}
