import { NoAnswer } from '#dispatch/client/http.js';
import {
  IssuerUnavailable,
  type CaKey,
  type Issuer,
  type IssuerRecord,
  type IssueResult,
  type Order,
  type Responder,
} from '#issuers/issuer.js';
import { findFaultInAnswer } from '#issuers/ordering.js';
import {
  CmpClient,
  ServerRefusal,
  type CertificateOrder,
  type CmpServer,
  type Progress,
  type Transaction,
} from '#modules/protocols/cmp/index.js';
import { basicConstraintsIn } from '#pki/x509/extensions.js';
import { HOUR, SECOND, type Clock } from '#runtime/clock.js';
import { pack, unpack } from '#store/codec.js';
import { openConnection, type Connection } from './connection.js';
import type { UpstreamRecords } from './upstream-records.js';

export const UPSTREAM = 'upstream';

/** For the queues that lead to upstream CAs, each of which has a lane. */
export const CONCURRENCY = { atOnce: 64, perLane: 8 };

/** With transactionIdInUse the CA still holds an attempt whose answer was lost, and must drop that first. */
export const isTemporary = (error: unknown): error is NoAnswer | ServerRefusal =>
  error instanceof NoAnswer ||
  (error instanceof ServerRefusal &&
    error.failures.some((failure) => failure === 'systemUnavail' || failure === 'transactionIdInUse'));

/** A CA that is asked over CMP, with the gateway as its RA. */
export class UpstreamIssuer implements Issuer {
  readonly kind = UPSTREAM;
  readonly isLocal = false;
  readonly name: string;
  readonly keys: readonly CaKey[];
  readonly current: CaKey;
  readonly responder: Responder | undefined;
  readonly server: CmpServer;
  readonly client: CmpClient;

  constructor(
    { name, keys, current, settings }: IssuerRecord,
    private readonly records: UpstreamRecords,
    private readonly clock: Clock,
  ) {
    const { server, ra } = openConnection(settings as Connection);
    this.name = name;
    this.keys = keys;
    this.current = current;
    this.responder = ra;
    this.server = server;
    this.client = new CmpClient(server, clock);
  }

  async issue(order: Order): Promise<IssueResult> {
    try {
      return await this.settle(order, await this.ask(order));
    } catch (error) {
      if (isTemporary(error)) throw new IssuerUnavailable(`The upstream CA ${this.name}: ${error.message}`);
      if (!(error instanceof ServerRefusal)) throw error;
      return { kind: 'refused', message: `The upstream CA refused the request: ${error.message}` };
    }
  }

  /** An attempt after a lost answer sends the same bytes in the same transaction, from whichever instance. */
  private ask({ id, content, state, publish }: Order): Promise<Progress> {
    const type = this.server.credential.kind === 'secret' ? 'ir' : 'cr';
    const order: CertificateOrder = { ...content, type, possession: 'raVerified', publish };
    const request = (): Promise<Progress> => this.client.request(order, this.records.transactionFor(id));
    if (typeof state !== 'string') return request();
    return this.client.poll(order, unpack(Buffer.from(state)) as Transaction).catch((error: unknown) => {
      // The answer to a poll was lost, and the nonce in it. Only the first message needs none.
      if (error instanceof ServerRefusal && error.failures.includes('badRecipientNonce')) return request();
      throw error;
    });
  }

  private async settle(order: Order, progress: Progress): Promise<IssueResult> {
    if (progress.kind === 'waiting') {
      const retryAfter = Math.min(Math.max(progress.checkAfterSeconds, 1) * SECOND, HOUR);
      return { kind: 'pending', state: pack(progress.next).toString(), retryAfter };
    }
    if (progress.kind === 'unacceptable') return this.reject(progress, progress.problem);
    const { certificate } = progress;
    if (basicConstraintsIn(certificate.extensions).isCa && !basicConstraintsIn(order.content.extensions).isCa)
      return this.reject(progress, 'it is a CA certificate, which was not asked for');
    const fault = findFaultInAnswer(certificate.der, order, this.clock.now());
    if (fault) return this.reject(progress, fault);
    const keyId = await this.records.keyFor(this, progress.chain);
    if (!(await this.records.awaitConfirmation(keyId, progress)))
      return this.reject(progress, 'its serial number was used before');
    return { kind: 'issued', keyId, der: certificate.der, serial: certificate.serial, content: certificate };
  }

  private async reject(
    { certificate, next }: Exclude<Progress, { kind: 'waiting' }>,
    problem: string,
  ): Promise<IssueResult> {
    const message = `The certificate from the upstream CA was rejected, since ${problem}.`;
    await this.client.confirm(certificate, next, message).catch((error: unknown) => {
      // RFC 4210 §4.2.2.2: a CA that gets no confirmation revokes the certificate just the same.
      if (!(error instanceof NoAnswer || error instanceof ServerRefusal)) throw error;
    });
    return { kind: 'refused', message };
  }
}
