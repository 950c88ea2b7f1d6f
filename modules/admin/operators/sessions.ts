import { randomBytes } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { Throttle } from '#enrollment/credentials/throttle.js';
import { Clock, HOUR, isInFuture, later, MINUTE } from '#runtime/clock.js';
import { OperatorError } from '#runtime/operator-error.js';
import { Database } from '#store/database.js';
import { Ledger } from '#store/ledger.js';
import { Vault } from '#store/vault.js';
import { OperatorRow, SessionRow } from '../entities.js';
import {
  actorOf,
  findOperator,
  normalName,
  Operators,
  viewOperator,
  type OperatorView,
} from './operators.js';

const IDLE_LIMIT = 30 * MINUTE;
const LIFETIME = 12 * HOUR;
const FAILURES_FROM_ADDRESS = 5;
/** More than one address can reach, so that one address cannot lock an operator out. */
const FAILURES_FOR_NAME = 20;
const CHECKS_WAITING = 20;

/** One that was last used by a clock that was ahead would otherwise stay open for as long. */
const isOver = ({ usedAt, createdAt }: SessionRow, now: Date): boolean =>
  later(usedAt, IDLE_LIMIT) < now || later(createdAt, LIFETIME) < now || isInFuture(usedAt, now);

export class LoginThrottled extends OperatorError {
  constructor() {
    super('Too many attempts. Try again in a minute.');
  }
}

/** Logging in to the console. Sessions are in the database, so any instance knows them. */
@Injectable()
export class Sessions {
  private readonly byAddress: Throttle;
  private readonly byName: Throttle;
  private lastCheck: Promise<unknown> = Promise.resolve();
  private checksWaiting = 0;

  constructor(
    private readonly database: Database,
    private readonly ledger: Ledger,
    private readonly vault: Vault,
    private readonly operators: Operators,
    private readonly clock: Clock,
  ) {
    this.byAddress = new Throttle(FAILURES_FROM_ADDRESS, clock);
    this.byName = new Throttle(FAILURES_FOR_NAME, clock);
  }

  /** The secret of a new session, or undefined for a wrong name or password. */
  async logIn(name: string, password: string, peer: string): Promise<string | undefined> {
    const checked = await this.check(name, password, peer);
    if (!checked) return undefined;
    return this.ledger.write(async (change) => {
      const { manager, now } = change;
      // The password may have been reset while it was being checked.
      const row = await findOperator(manager, name);
      if (!row || row.disabled || !row.sealedPasswordHash.equals(checked.sealedPasswordHash))
        return undefined;
      const secret = randomBytes(32).toString('base64url');
      const digest = this.digestOf(secret);
      await manager.query('DELETE FROM sessions WHERE created_at < $1', [later(now, -LIFETIME)]);
      await manager.insert(SessionRow, { digest, operator: row.name, usedAt: now, createdAt: now });
      await manager.update(OperatorRow, row.name, { lastLoginAt: now });
      change.audit({
        actor: actorOf(row.name),
        action: 'operator.logged-in',
        target: row.name,
        details: { peer },
      });
      return secret;
    });
  }

  async logOut(name: string, secret: string): Promise<void> {
    await this.ledger.write(async (change) => {
      await change.manager.delete(SessionRow, { digest: this.digestOf(secret) });
      change.audit({ actor: actorOf(name), action: 'operator.logged-out', target: name });
    });
  }

  /** Asks for the present password, so that a session left open cannot take the account over. */
  async changePassword(name: string, present: string, wanted: string, peer: string): Promise<void> {
    if (!(await this.check(name, present, peer))) throw new OperatorError('The present password is wrong.');
    await this.operators.setPassword(actorOf(name), name, wanted);
  }

  async authenticate(secret: string): Promise<OperatorView | undefined> {
    const { manager } = this.database;
    const now = this.clock.now();
    const digest = this.digestOf(secret);
    const session = await manager.findOneBy(SessionRow, { digest });
    if (!session || isOver(session, now)) return undefined;
    if (later(session.usedAt, MINUTE) < now) await manager.update(SessionRow, { digest }, { usedAt: now });
    const operator = await findOperator(manager, session.operator);
    return operator && !operator.disabled ? viewOperator(operator) : undefined;
  }

  /** What every form of the session must send back. */
  csrfTokenOf(secret: string): string {
    return this.vault.mac('CSRF token', secret).toString('base64url');
  }

  /** One at a time: guesses sent together cannot outrun the count, and hashing cannot crowd out enrollment. */
  private async check(name: string, password: string, peer: string): Promise<OperatorRow | undefined> {
    if (this.byAddress.isExceeded(peer) || this.checksWaiting >= CHECKS_WAITING) throw new LoginThrottled();
    this.checksWaiting++;
    const check = this.lastCheck.then(() => this.checkNow(name, password, peer));
    this.lastCheck = check.catch(() => undefined).finally(() => this.checksWaiting--);
    return check;
  }

  private async checkNow(name: string, password: string, peer: string): Promise<OperatorRow | undefined> {
    const account = actorOf(normalName(name).slice(0, 100));
    if (this.byAddress.isExceeded(peer) || this.byName.isExceeded(account)) throw new LoginThrottled();
    const row = await findOperator(this.database.manager, name);
    if ((await this.operators.hasPassword(row, password)) && row?.disabled === false) return row;
    this.byAddress.count(peer);
    this.byName.count(account);
    // An unknown name is not recorded: it may be a password typed into the wrong field.
    const entry = {
      actor: 'anonymous',
      action: 'operator.login-failed',
      target: row?.name ?? '',
      details: { peer },
    };
    await this.ledger.write((change) => change.audit(entry));
    return undefined;
  }

  private digestOf(secret: string): Buffer {
    return this.vault.mac('session', secret);
  }
}
