import { setImmediate as yieldToOthers } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import type { ReplyStatus } from '#dispatch/protocol.js';
import { transactionKey } from '#enrollment/issuance/request-rows.js';
import { Requests, type RequestView } from '#enrollment/requests.js';
import { ModuleParts } from '#gateway-module.js';
import { describe, examine, type Inspection } from '#modules/inspect/index.js';
import { quoted } from '#pki/text.js';
import { isId } from '#runtime/ids.js';
import { Log } from '#runtime/log.js';
import { NotFound } from '#runtime/not-found.js';
import { Database } from '#store/database.js';
import { RequestRow } from '#store/entities/requests.js';
import { fetchPage, type Page } from '#store/page.js';
import { byId, selectRows } from '#store/rows.js';
import { Vault } from '#store/vault.js';
import { ExchangeRow } from '../entities.js';
import { FIRST_ID, LAST_ID } from '../paging.js';
import { batchPlace, Recorder } from './recorder.js';

/** Of a longer transaction, such as days of polling, the first and the last so many exchanges are shown. */
const AT_EACH_END = 15;

type Stored = 'transactionId' | 'batchId' | 'batchOffset' | 'messageLength' | 'replyLength';

export interface ExchangeView extends Omit<ExchangeRow, Stored> {
  /** As in the log. */
  readonly transaction: string;
}

export interface DecodedExchange extends ExchangeView {
  /** Null where it was too large to keep. */
  readonly message: Inspection | null;
  readonly reply: Inspection | null;
}

export interface Timeline {
  readonly id: string;
  readonly exchanges: DecodedExchange[];
  /** How many exchanges are left out of the middle. */
  readonly omitted: number;
  readonly requests: RequestView[];
}

function viewExchange(row: ExchangeRow): ExchangeView {
  const { id, at, protocol, transport, peer, status, summary, milliseconds, isLateAnswer } = row;
  const transaction = row.transactionId ?? id;
  return { id, transaction, at, protocol, transport, peer, status, summary, milliseconds, isLateAnswer };
}

/** Reads what the recorder kept. A message's bytes never leave here, since they may hold a secret. */
@Injectable()
export class Timelines {
  constructor(
    private readonly database: Database,
    private readonly vault: Vault,
    private readonly recorder: Recorder,
    private readonly requests: Requests,
    private readonly parts: ModuleParts,
    private readonly log: Log,
  ) {}

  async list({ status }: { status?: ReplyStatus }, page: Page): Promise<ExchangeView[]> {
    await this.recorder.flush();
    const query = this.database.manager.createQueryBuilder(ExchangeRow, 'exchange');
    if (status) query.where({ status });
    return (await fetchPage(query, page)).map(viewExchange);
  }

  async get(id: string): Promise<Timeline> {
    const timeline = await this.find(id);
    if (!timeline)
      throw new NotFound(`There is no transaction ${quoted(id)} among the messages that are kept.`);
    return timeline;
  }

  /** @param typed the id of the transaction, or of any of its exchanges. */
  async find(typed: string): Promise<Timeline | undefined> {
    await this.recorder.flush();
    const { manager } = this.database;
    const wanted = typed.trim().toLowerCase();
    const member = isId(wanted) ? await manager.findOneBy(ExchangeRow, { id: wanted }) : null;
    const id = member?.transactionId ?? wanted;
    const where = 'WHERE (transaction_id = $1 OR id = $2)';
    const keys = [id, isId(id) ? id : null];
    const [{ count }] = await manager.query<[{ count: number }]>(
      `SELECT count(*) FROM exchanges ${where}`,
      keys,
    );
    if (count === 0) return undefined;
    const end = (order: string): Promise<ExchangeRow[]> =>
      selectRows(
        manager,
        ExchangeRow,
        `${where} ORDER BY at ${order}, id ${order} LIMIT ${AT_EACH_END}`,
        keys,
      );
    const rows = [...byId([...(await end('ASC')), ...(await end('DESC')).reverse()]).values()];
    const exchanges: DecodedExchange[] = [];
    for (const row of rows) exchanges.push(await this.decode(row));
    return {
      id,
      exchanges,
      omitted: Math.max(0, count - rows.length),
      requests: await this.requestsOf(id, rows),
    };
  }

  private async requestsOf(id: string, exchanges: readonly ExchangeRow[]): Promise<RequestView[]> {
    const { manager } = this.database;
    const keys = exchanges.map(({ protocol }) => transactionKey(protocol ?? '', id));
    const rows = await selectRows(manager, RequestRow, 'WHERE transaction_id = ANY($1) LIMIT 100', [keys]);
    // Ids begin with their time, and a request's is made between its exchange's and its batch's. That saves an index.
    for (const exchange of exchanges) {
      const from = exchange.id.slice(0, 13) + FIRST_ID.slice(13);
      const to = exchange.batchId.slice(0, 13) + LAST_ID.slice(13);
      const clauses = 'WHERE id BETWEEN $1 AND $2 AND exchange_id = $3';
      rows.push(...(await selectRows(manager, RequestRow, clauses, [from, to, exchange.id])));
    }
    return this.requests.view([...byId(rows).values()]);
  }

  private async decode(row: ExchangeRow): Promise<DecodedExchange> {
    const { batchId, batchOffset, messageLength, replyLength } = row;
    const [batch] = await this.database.manager.query<{ sealed: Buffer }[]>(
      'SELECT sealed FROM exchange_batches WHERE id = $1',
      [batchId],
    );
    const bytes = batch && this.vault.open(batchPlace(batchId), batch.sealed);
    const explain = async (start: number, length: number | null): Promise<Inspection | null> => {
      await yieldToOthers();
      return bytes && length !== null ? this.explain(bytes.subarray(start, start + length), row.id) : null;
    };
    return {
      ...viewExchange(row),
      message: await explain(batchOffset, messageLength),
      reply: await explain(batchOffset + (messageLength ?? 0), replyLength),
    };
  }

  /** One message that trips the decoder must not hide the rest of its transaction. */
  private async explain(bytes: Buffer, exchange: string): Promise<Inspection> {
    try {
      return describe(await examine(bytes, this.parts.explainers));
    } catch (error) {
      this.log.error('a stored message could not be decoded', error, { exchange });
      const problem = 'Decoding failed. The log has the cause.';
      return { protocol: null, type: 'unreadable message', requests: [], quirks: [], problem };
    }
  }
}
