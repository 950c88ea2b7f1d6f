import { NoAnswer } from '#dispatch/client/http.js';
import {
  IssuerUnavailable,
  UnprovenRefusal,
  type CaKey,
  type Issuer,
  type IssuerRecord,
  type IssueResult,
  type Order,
  type Responder,
} from '#issuers/issuer.js';
import { findFaultInAnswer } from '#issuers/ordering.js';
import {
  ClaimedRefusal,
  CmpClient,
  ServerRefusal,
  type CertificateOrder,
  type CmpServer,
  type Progress,
  type Transaction,
} from '#modules/protocols/cmp/index.js';
import { PkiError } from '#pki/errors.js';
import type { Certificate } from '#pki/x509/certificate.js';
import { basicConstraintsIn } from '#pki/x509/extensions.js';
import { HOUR, SECOND, type Clock } from '#runtime/clock.js';
import { messageOf } from '#runtime/operator-error.js';
import { pack, unpack } from '#store/codec.js';
import { openConnection, type Connection } from './connection.js';
import { hasFailure, isTemporary, refusesCredential, saysOfCertificate } from './refusals.js';
import type { UpstreamRecords } from './upstream-records.js';

export const UPSTREAM = 'upstream';

/** For the queues that lead to upstream CAs, each of which has a lane. */
export const CONCURRENCY = { atOnce: 64, perLane: 8 };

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

  issue(order: Order): Promise<IssueResult> {
    return this.pursue(order, isTemporary);
  }

  /** For an order that was withdrawn. A CA that does not take the credential has not said what became of it. */
  followUp(order: Order): Promise<IssueResult> {
    const mayMeanOwnCertificate = (error: unknown): boolean =>
      hasFailure(error, 'certRevoked') && !saysOfCertificate(this.server, error, 'certRevoked');
    return this.pursue(
      order,
      (error) => isTemporary(error) || refusesCredential(error) || mayMeanOwnCertificate(error),
    );
  }

  private async pursue(order: Order, goesOn: (error: unknown) => boolean): Promise<IssueResult> {
    try {
      return await this.settle(order, await this.ask(order));
    } catch (error) {
      const problem = `The upstream CA ${this.name}: ${messageOf(error)}`;
      if (error instanceof ClaimedRefusal && error.isRejection) throw new UnprovenRefusal(problem);
      if (goesOn(error)) throw new IssuerUnavailable(problem);
      if (!(error instanceof ServerRefusal)) throw error;
      return { kind: 'refused', message: `The upstream CA refused the request: ${error.message}` };
    }
  }

  /** Sends the certConf for a certificate that is about to be revoked, which no answer to it may prevent. */
  async closeTransaction(
    certificate: Certificate,
    transaction: Transaction,
    rejection?: string,
  ): Promise<void> {
    try {
      await this.client.confirm(certificate, transaction, rejection);
    } catch (error) {
      // A certificate under an unknown algorithm has no hash to be named by.
      if (!(error instanceof NoAnswer || error instanceof ServerRefusal || error instanceof PkiError))
        throw error;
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
      if (hasFailure(error, 'badRecipientNonce')) return request();
      throw error;
    });
  }

  private async settle(order: Order, progress: Progress): Promise<IssueResult> {
    if (progress.kind === 'waiting') {
      const retryAfter = Math.min(Math.max(progress.checkAfterSeconds, 1) * SECOND, HOUR);
      return { kind: 'pending', state: pack(progress.next).toString(), retryAfter };
    }
    const { certificate, next } = progress;
    const received = { issuer: this.name, requestId: order.id, der: certificate.der, transaction: next };
    const reject = async (problem: string): Promise<IssueResult> => {
      const message = `The certificate from the upstream CA was rejected, since ${problem}.`;
      await this.records.reject({ ...received, message });
      return { kind: 'refused', message };
    };
    if (progress.kind === 'unacceptable') return reject(progress.problem);
    if (basicConstraintsIn(certificate.extensions).isCa && !basicConstraintsIn(order.content.extensions).isCa)
      return reject('it is a CA certificate, which was not asked for');
    const fault = findFaultInAnswer(certificate.der, order, this.clock.now());
    if (fault) return reject(fault);
    const keyId = await this.records.keyFor(this, progress.chain);
    if (!(await this.records.awaitConfirmation(keyId, received, progress)))
      return reject('its serial number was used before');
    return { kind: 'issued', keyId, der: certificate.der, serial: certificate.serial, content: certificate };
  }
}
