import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import type { Settings } from '#config/settings.js';
import { secretsEqual } from '#pki/crypto/digest.js';
import { decodeText } from '#pki/text.js';
import { createFileOnce, readFileIfPresent } from '#runtime/files.js';
import { OperatorError } from '#runtime/operator-error.js';
import { emptyHead } from './audit-chain.js';
import type { Database } from './database.js';
import { AuditHeadRow, InstallationRow } from './entities/installation.js';
import { Vault } from './vault.js';

const MIN_KEY_LENGTH = 32;

async function readKeyFile(path: string, mayCreate: boolean): Promise<string> {
  let file = await readFileIfPresent(path);
  if (!file && mayCreate) {
    await createFileOnce(path, `${randomBytes(32).toString('hex')}\n`);
    file = await readFileIfPresent(path);
  }
  if (file) return decodeText(file).trim();
  throw new OperatorError(
    `The database is encrypted under a master key, but ${path} is missing. Restore it, or set ENROLLGATE_MASTER_KEY.`,
  );
}

/** Loads the master key, binds an empty database to it, and refuses a database that was bound to another. */
export async function openVault(settings: Settings, { manager }: Database): Promise<Vault> {
  const path = join(settings.dataFolder, 'master.key');
  const source = settings.masterKey ? 'ENROLLGATE_MASTER_KEY' : path;
  let installation = await manager.findOneBy(InstallationRow, { id: true });
  const masterKey = settings.masterKey ?? (await readKeyFile(path, !installation));
  if (masterKey.length < MIN_KEY_LENGTH) {
    throw new OperatorError(
      `${source} must hold at least ${MIN_KEY_LENGTH} random characters, as from "openssl rand -hex 32".`,
    );
  }
  const vault = new Vault(masterKey);
  const keyCheck = vault.key('key check');
  installation ??= await manager.transaction(async (transaction) => {
    await transaction
      .createQueryBuilder()
      .insert()
      .into(InstallationRow)
      .values({ id: true, keyCheck })
      .orIgnore()
      .execute();
    await transaction
      .createQueryBuilder()
      .insert()
      .into(AuditHeadRow)
      .values(emptyHead(vault))
      .orIgnore()
      .execute();
    return transaction.findOneByOrFail(InstallationRow, { id: true });
  });
  if (!secretsEqual(installation.keyCheck, keyCheck)) {
    throw new OperatorError(
      `${source} is not the master key of this database. All instances need the same master key.`,
    );
  }
  return vault;
}
