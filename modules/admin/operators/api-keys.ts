import { randomBytes } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { printable, quoted } from '#pki/text.js';
import { Clock, DAY, later } from '#runtime/clock.js';
import { isId, newId } from '#runtime/ids.js';
import { NotFound } from '#runtime/not-found.js';
import { OperatorError } from '#runtime/operator-error.js';
import { Database } from '#store/database.js';
import { Ledger } from '#store/ledger.js';
import { Vault } from '#store/vault.js';
import { ApiKeyRow } from '../entities.js';
import { findOperator, loadOperator, viewOperator, type OperatorView } from './operators.js';

const DEFAULT_LIFETIME = 365 * DAY;
/** Lets a secret scanner know the key for what it is. */
const PREFIX = 'egk_';

export type ApiKeyView = Omit<ApiKeyRow, 'digest'>;

function viewKey({ id, operator, label, expiresAt, createdAt }: ApiKeyRow): ApiKeyView {
  return { id, operator, label, expiresAt, createdAt };
}

/** A key acts under its operator's name and with that operator's present role. */
@Injectable()
export class ApiKeys {
  constructor(
    private readonly database: Database,
    private readonly ledger: Ledger,
    private readonly vault: Vault,
    private readonly clock: Clock,
  ) {}

  async list(operator?: string): Promise<ApiKeyView[]> {
    const where = operator === undefined ? {} : { operator };
    return (await this.database.manager.find(ApiKeyRow, { where, order: { id: 'DESC' } })).map(viewKey);
  }

  /** The only time that the key is shown. */
  create(
    actor: string,
    operator: string,
    options: { label?: string; expiresAt?: Date } = {},
  ): Promise<ApiKeyView & { key: string }> {
    return this.ledger.write(async (change) => {
      const { name, disabled } = await loadOperator(change.manager, operator);
      const { expiresAt = later(change.now, DEFAULT_LIFETIME) } = options;
      if (disabled) throw new OperatorError(`The operator ${name} is disabled.`);
      if (expiresAt <= change.now)
        throw new OperatorError(`The expiry ${expiresAt.toISOString()} lies in the past.`);
      const key = PREFIX + randomBytes(32).toString('hex');
      const label = printable(options.label ?? '');
      const digest = this.digestOf(key);
      const row = { id: newId(), operator: name, label, digest, expiresAt, createdAt: change.now };
      await change.manager.insert(ApiKeyRow, row);
      const details = { operator: name, label, expiresAt: expiresAt.toISOString() };
      change.audit({ actor, action: 'api-key.created', target: row.id, details });
      return { ...viewKey(row), key };
    });
  }

  /** @param owner limits it to this operator's keys. */
  withdraw(actor: string, id: string, owner?: string): Promise<ApiKeyView> {
    return this.ledger.write(async (change) => {
      const row = isId(id) ? await change.manager.findOneBy(ApiKeyRow, { id }) : null;
      if (!row || row.operator !== (owner ?? row.operator))
        throw new NotFound(`There is no API key ${quoted(id)}.`);
      await change.manager.delete(ApiKeyRow, id);
      change.audit({ actor, action: 'api-key.withdrawn', target: id, details: { operator: row.operator } });
      return viewKey(row);
    });
  }

  async authenticate(key: string): Promise<OperatorView | undefined> {
    const { manager } = this.database;
    const row = await manager.findOneBy(ApiKeyRow, { digest: this.digestOf(key) });
    const operator = row && row.expiresAt > this.clock.now() && (await findOperator(manager, row.operator));
    return operator && !operator.disabled ? viewOperator(operator) : undefined;
  }

  private digestOf(key: string): Buffer {
    return this.vault.mac('API key', key);
  }
}
