import { Injectable } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import { identify } from '#enrollment/requester.js';
import { quoted } from '#pki/text.js';
import { NotFound } from '#runtime/not-found.js';
import { OperatorError } from '#runtime/operator-error.js';
import { Database } from '#store/database.js';
import { Ledger } from '#store/ledger.js';
import { Vault } from '#store/vault.js';
import { ApiKeyRow, OperatorRow, ROLES, SessionRow, type Role } from '../entities.js';
import { hashPassword, isPassword, randomPassword, type PasswordHash } from './passwords.js';

/** Without blanks or brackets, so that no account can pass for a user of the command line. */
const NAME = /^[a-z0-9][a-z0-9._@-]{0,99}$/;

export interface OperatorView extends Omit<OperatorRow, 'sealedPasswordHash'> {
  readonly id: string;
}

/** The only time that the password is shown. */
export type OperatorWithPassword = OperatorView & { readonly password: string };

export const normalName = (name: string): string => name.trim().toLowerCase();

/** The same for a session and for a key, so that one person is one approver. */
export const actorOf = (name: string): string => identify({ kind: 'operator', name }).label;

export const hasRole = ({ role }: { role: Role }, needed: Role): boolean =>
  ROLES.indexOf(role) >= ROLES.indexOf(needed);

export function viewOperator({ name, role, disabled, lastLoginAt, createdAt }: OperatorRow): OperatorView {
  return { id: name, name, role, disabled, lastLoginAt, createdAt };
}

export async function findOperator(manager: EntityManager, typed: string): Promise<OperatorRow | null> {
  const name = normalName(typed);
  return NAME.test(name) ? manager.findOneBy(OperatorRow, { name }) : null;
}

export async function loadOperator(manager: EntityManager, name: string): Promise<OperatorRow> {
  const row = await findOperator(manager, name);
  if (!row) throw new NotFound(`There is no operator ${quoted(name)}.`);
  return row;
}

export const passwordPlace = (name: string): string => `operators/${name}`;

/** The accounts of the console and the API. */
@Injectable()
export class Operators {
  constructor(
    private readonly database: Database,
    private readonly ledger: Ledger,
    private readonly vault: Vault,
  ) {}

  async list(): Promise<OperatorView[]> {
    return (await this.database.manager.find(OperatorRow, { order: { name: 'ASC' } })).map(viewOperator);
  }

  exist(): Promise<boolean> {
    return this.database.manager.exists(OperatorRow);
  }

  async create(actor: string, typed: string, role: Role): Promise<OperatorWithPassword> {
    const name = normalName(typed);
    if (!NAME.test(name)) {
      throw new OperatorError(
        "An operator's name has up to 100 letters, digits and . _ @ -, and starts with a letter or digit.",
      );
    }
    const password = randomPassword();
    const sealedPasswordHash = await this.seal(name, password);
    return this.ledger.write(async (change) => {
      if (await findOperator(change.manager, name))
        throw new OperatorError(`The operator ${name} exists already.`);
      const row = {
        name,
        role,
        sealedPasswordHash,
        disabled: false,
        lastLoginAt: null,
        createdAt: change.now,
      };
      await change.manager.insert(OperatorRow, row);
      change.audit({ actor, action: 'operator.created', target: name, details: { role } });
      return { ...viewOperator(row), password };
    });
  }

  /** Disabling ends the account's sessions and withdraws its keys. */
  change(actor: string, name: string, wanted: { role?: Role; disabled?: boolean }): Promise<OperatorView> {
    return this.ledger.write(async (change) => {
      const row = await loadOperator(change.manager, name);
      const { role = row.role, disabled = row.disabled } = wanted;
      if (role === row.role && disabled === row.disabled) return viewOperator(row);
      if (actor === actorOf(row.name))
        throw new OperatorError('You cannot change your own role or disable yourself. Ask another admin.');
      await change.manager.update(OperatorRow, row.name, { role, disabled });
      if (disabled) {
        await change.manager.delete(SessionRow, { operator: row.name });
        await change.manager.delete(ApiKeyRow, { operator: row.name });
      }
      change.audit({ actor, action: 'operator.changed', target: row.name, details: { role, disabled } });
      return viewOperator({ ...row, role, disabled });
    });
  }

  async resetPassword(actor: string, name: string): Promise<OperatorWithPassword> {
    const password = randomPassword();
    return { ...(await this.setPassword(actor, name, password)), password };
  }

  /** Ends the account's sessions. */
  async setPassword(actor: string, name: string, password: string): Promise<OperatorView> {
    const row = await loadOperator(this.database.manager, name);
    const sealedPasswordHash = await this.seal(row.name, password);
    await this.ledger.write(async (change) => {
      await change.manager.update(OperatorRow, row.name, { sealedPasswordHash });
      await change.manager.delete(SessionRow, { operator: row.name });
      change.audit({ actor, action: 'operator.password-set', target: row.name });
    });
    return viewOperator(row);
  }

  hasPassword(row: OperatorRow | null, password: string): Promise<boolean> {
    const stored = row && this.vault.openValue(passwordPlace(row.name), row.sealedPasswordHash);
    return isPassword(password, (stored ?? undefined) as PasswordHash | undefined);
  }

  /** Sealed as well as hashed: a copy of the database alone gives nothing to guess against. */
  private async seal(name: string, password: string): Promise<Buffer> {
    return this.vault.sealValue(passwordPlace(name), await hashPassword(password));
  }
}
