import { Injectable } from '@nestjs/common';
import { Refusal } from '#enrollment/refusal.js';
import { Transactions } from '#enrollment/transactions.js';
import { CmpRefusal } from '../answer/failure.js';
import { PROTOCOL, type VerifiedMessage } from '../process/exchange.js';
import { Nonces } from './nonces.js';
import type { CmpPart, PartState } from './parts.js';

export interface OpenTransaction {
  readonly parts: readonly CmpPart[];
  readonly opening: Buffer;
  /** When the answer was sent that this message replies to. */
  readonly answeredAt: Date;
}

/** Finds the transaction that a later message belongs to, and checks that the message may speak in it. */
@Injectable()
export class Continuation {
  constructor(
    private readonly transactions: Transactions,
    private readonly nonces: Nonces,
  ) {}

  async load(transactionId: Buffer): Promise<CmpPart[]> {
    const found = await this.transactions.find(PROTOCOL, transactionId.toString('hex'));
    return found.map((part) => ({ ...part, state: part.protocolState as PartState }));
  }

  /** Undefined where the sender has no transaction with this id. Someone else's is as good as none. */
  async find(message: VerifiedMessage): Promise<OpenTransaction | undefined> {
    const parts = (await message.parts()).filter(
      ({ state }) => state.protectedBy === message.sender.credential,
    );
    const opening = parts[0]?.opening;
    if (!opening) return undefined;
    const answeredAt = this.nonces.sentAt(message.envelope.header.recipNonce, opening);
    if (!answeredAt) {
      throw new CmpRefusal(
        'not-authorized',
        'badRecipientNonce',
        "The recipNonce is not the senderNonce of the gateway's answer in this transaction.",
      );
    }
    for (const part of parts) part.checkAlgorithms(message.sender.algorithms);
    return { parts, opening, answeredAt };
  }

  async require(message: VerifiedMessage): Promise<OpenTransaction> {
    const transaction = await this.find(message);
    if (transaction) return transaction;
    throw new Refusal(
      'unknown-transaction',
      'This sender has no transaction with that id. Use the id and the credential of the first message.',
    );
  }
}
