import { Socket } from 'node:net';
import pg from 'pg';
import type { EntityManager } from 'typeorm';
import { codeOf } from '#runtime/operator-error.js';
import { SqlState } from './errors.js';
import { together } from './rows.js';

/** pg writes each query by itself. Holding them until the end of the tick makes one system call of those begun together. */
class GatheringSocket extends Socket {
  override uncork(): void {
    process.nextTick(() => super.uncork());
  }
}

/** What a statement fails with only because one before it has failed. */
const AFTEREFFECTS: readonly unknown[] = [SqlState.inFailedTransaction, SqlState.unknownStatement];

/**
 * A connection that sends queries without waiting for earlier answers, and can keep their plans.
 * Every statement of a failed transaction, and its COMMIT, fails with the first error.
 */
export class PipelinedClient extends pg.Client {
  keepsPlans = false;
  /** Whether the server owes an answer. */
  isWaiting = false;
  private readonly statementNames = new Map<string, string>();
  private firstError: Error | undefined;

  constructor(config?: pg.ClientConfig) {
    super({ ...config, pipeline: true, stream: () => new GatheringSocket() });
    const send = this.query.bind(this) as (...args: unknown[]) => Promise<pg.QueryResult> | undefined;
    const query = (text: unknown, ...rest: unknown[]): unknown => {
      this.isWaiting = true;
      return send(this.named(text), ...rest)?.then(
        (result) => this.succeed(text, result),
        (error: unknown) => this.fail(error as Error),
      );
    };
    // TypeORM has no way to name a statement.
    Object.assign(this, { query });
    this.on('drain', () => (this.isWaiting = false));
  }

  private succeed(text: unknown, result: pg.QueryResult): pg.QueryResult {
    const { firstError } = this;
    this.firstError = undefined;
    // PostgreSQL answers the COMMIT of a failed transaction with no error.
    if (text === 'COMMIT' && result.command === 'ROLLBACK')
      throw firstError ?? new Error('The transaction was rolled back.');
    return result;
  }

  private fail(error: Error): never {
    if (!this.firstError || !AFTEREFFECTS.includes(codeOf(error))) this.firstError = error;
    throw this.firstError;
  }

  private named(text: unknown): unknown {
    if (!this.keepsPlans || typeof text !== 'string') return text;
    const name = this.statementNames.get(text) ?? `kept_${this.statementNames.size}`;
    this.statementNames.set(text, name);
    return { name, text };
  }
}

/** A plan is made once, perhaps while a table is still small, so it must go by index whatever the statistics say. */
const ONE_PLAN_FOR_ALL_SIZES = `SELECT set_config('plan_cache_mode', 'force_generic_plan', true),
  set_config('enable_seqscan', 'off', true), set_config('jit', 'off', true)`;

/** Inside a transaction, runs work whose few statements come again and again, and plans each only once. */
export async function withKeptPlans<Result>(
  manager: EntityManager,
  work: () => Promise<Result>,
): Promise<Result> {
  const client = (await manager.queryRunner?.connect()) as PipelinedClient;
  client.keepsPlans = true;
  try {
    const [, result] = await together([manager.query(ONE_PLAN_FOR_ALL_SIZES), work()]);
    return result;
  } finally {
    client.keepsPlans = false;
  }
}
