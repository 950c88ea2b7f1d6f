import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { IMPLICIT_CONFIRM, ir, readAnswer } from '../support/cmp-messages.js';
import { PATIENCE } from '../support/mail.js';
import { Released } from './invariants.js';

const CLIENTS = 8;

/** Clients that send each request until they have had its certificate twice. */
export class Fleet {
  readonly released = new Released();
  /** Exchanges that broke off after the request was on its way, and answers that said "try later". */
  readonly setbacks = { broken: 0, later: 0 };
  private isStopping = false;
  private readonly begun = Array<number>(CLIENTS).fill(0);
  readonly clients: Promise<unknown>;

  constructor(
    private readonly token,
    private readonly url: () => string,
  ) {
    this.clients = Promise.all(this.begun.map((_, client) => this.enrollOnAndOn(client)));
  }

  /** Waits until each could have got two more certificates. */
  makesProgress(log = () => '') {
    const before = this.released.byRequest.size;
    const progress = () => this.released.byRequest.size > before + 2 * CLIENTS || log().slice(-3000);
    return Promise.race([expect.poll(progress, PATIENCE).toBe(true), this.clients]);
  }

  /** Waits until every client is done with the request that it has now. */
  finishesPresentRequests() {
    const before = [...this.begun];
    const waiting = () => this.begun.filter((count, client) => count === before[client]);
    return Promise.race([expect.poll(waiting, PATIENCE).toEqual([]), this.clients]);
  }

  async stop() {
    this.isStopping = true;
    await this.clients;
  }

  private async enrollOnAndOn(client: number) {
    while (!this.isStopping) {
      this.begun[client]++;
      const message = await ir({ token: this.token, generalInfo: [IMPLICIT_CONFIRM] });
      while ((this.released.byRequest.get(message)?.length ?? 0) < 2) {
        const answer = await this.send(message);
        if (answer?.certificate) this.released.add(message, answer.certificate);
        else await sleep(40);
      }
    }
  }

  private async send(body: Buffer) {
    let bytes: ArrayBuffer;
    try {
      bytes = await (await fetch(`${this.url()}/cmp`, { method: 'POST', body })).arrayBuffer();
    } catch (error) {
      if (error.cause?.code !== 'ECONNREFUSED') this.setbacks.broken++;
      return undefined;
    }
    const answer = readAnswer(Buffer.from(bytes));
    if (!answer.certificate) {
      expect(answer.failures, answer.text).toEqual(['systemUnavail']);
      this.setbacks.later++;
    }
    return answer;
  }
}
