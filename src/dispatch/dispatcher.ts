import { Injectable } from '@nestjs/common';
import { Settings } from '#config/settings.js';
import type { Arrival } from '#enrollment/model.js';
import { RefusalLog } from '#enrollment/refusal-log.js';
import { asRefusal, Refusal } from '#enrollment/refusal.js';
import { attempt } from '#pki/errors.js';
import { readCertificate } from '#pki/x509/certificate.js';
import { BatchGate } from '#runtime/batch-gate.js';
import { Log } from '#runtime/log.js';
import { Capacity } from './capacity.js';
import { plainRefusal, type Message, type Protocol, type Reply } from './protocol.js';
import { readMessage } from './read-message.js';
import { Registry, type Exchange } from './registry.js';

/** Larger batches save no more, and leave the other threads waiting longer. */
const BATCH_SIZE = 8;

function unrecognized(message: Message): Error {
  if (message.kind === 'broken') return message.error;
  const isCertificate = message.kind === 'ber' && attempt(() => readCertificate(message.node));
  return new Refusal(
    'malformed',
    isCertificate
      ? 'This is a certificate, not a request.'
      : 'The message is not a request in any format known here.',
  );
}

/** Hands each message to its protocol. This is all that a transport needs. */
@Injectable()
export class Dispatcher {
  private readonly capacity: Capacity;
  private readonly gate = new BatchGate(BATCH_SIZE);

  constructor(
    private readonly registry: Registry,
    private readonly refusalLog: RefusalLog,
    private readonly settings: Settings,
    private readonly log: Log,
  ) {
    this.capacity = new Capacity(settings.limits);
  }

  /**
   * Always gives a reply, and never throws.
   * @param expected the protocol that the address stands for. Without it, the content decides.
   */
  async dispatch(bytes: Buffer, arrival: Arrival, expected?: Protocol): Promise<Reply> {
    const startedAt = performance.now();
    await this.gate.join();
    let protocol = expected;
    let message: Message | undefined;
    let reply: Reply;
    try {
      message = readMessage(bytes, this.settings.limits);
      const found = this.protocolOf(message);
      protocol ??= found;
      if (!found) throw unrecognized(message);
      if (found !== protocol) {
        throw new Refusal(
          'malformed',
          `This is a message of the protocol ${found.name.toUpperCase()}. Send it to ${found.paths[0] ?? '/enroll'}.`,
        );
      }
      const recognized = message;
      reply = await this.capacity.run(bytes.length, () => found.handle(recognized, arrival));
    } catch (error) {
      reply = await this.refuse(error, arrival, protocol, message);
    }
    this.report({
      arrival,
      protocol: protocol?.name,
      message: bytes,
      reply,
      milliseconds: performance.now() - startedAt,
    });
    return reply;
  }

  /** Whether some protocol would take these bytes, for a transport that has to pick requests out of other things. */
  recognizes(bytes: Buffer): boolean {
    const message = attempt(() => readMessage(bytes, this.settings.limits));
    return message !== undefined && this.protocolOf(message) !== undefined;
  }

  /** Audits and encodes a refusal. A transport calls it for a message that it could not even take in. */
  async refuse(error: unknown, arrival: Arrival, protocol?: Protocol, message?: Message): Promise<Reply> {
    const refusal = await this.refusalLog.record(error, {
      ...arrival,
      protocol: protocol?.name ?? 'unknown',
    });
    try {
      return protocol ? await protocol.refuse(refusal, arrival, message) : plainRefusal(refusal);
    } catch (failure) {
      this.log.error('a refusal could not be encoded', failure, { exchange: arrival.exchangeId });
      return plainRefusal(asRefusal(failure));
    }
  }

  private protocolOf(message: Message): Protocol | undefined {
    return this.registry.protocols.find((protocol) => protocol.recognizes(message));
  }

  private report(exchange: Exchange): void {
    const { arrival, protocol, reply, milliseconds } = exchange;
    const { exchangeId, transport, peer } = arrival;
    const transaction = reply.transactionId ?? exchangeId;
    this.log.info(reply.summary, {
      transaction,
      exchange: exchangeId,
      protocol,
      transport,
      peer,
      status: reply.status,
      ms: Math.round(milliseconds),
    });
    for (const observe of this.registry.observers) {
      try {
        observe(exchange);
      } catch (error) {
        this.log.error('an observer failed', error, { exchange: exchangeId });
      }
    }
  }
}
