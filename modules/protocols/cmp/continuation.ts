import { Injectable } from '@nestjs/common';
import { Refusal } from '../../../src/enrollment/refusal.js';
import { identify } from '../../../src/enrollment/requester.js';
import { Transactions, type Part } from '../../../src/enrollment/transactions.js';
import { PROTOCOL, type VerifiedMessage } from './exchange.js';
import { Nonces } from './nonces.js';
import { CmpRefusal } from './status.js';

/** What is kept with each request for the rest of its transaction. Stored data has this shape. */
export type PartState = {
  readonly request: 'ir' | 'cr' | 'kur' | 'p10cr';
  /** In decimal. */
  readonly certReqId: string;
  readonly wantsImplicitConfirm: boolean;
  /** The credential that protected the first message, and must protect the others. */
  readonly protectedBy: string;
};

export type CmpPart = Part & { readonly state: PartState };

export interface OpenTransaction {
  readonly parts: readonly CmpPart[];
  readonly opening: Buffer;
  /** When the answer was sent that this message replies to. */
  readonly answeredAt: Date;
}

/** The answer to p10cr says -1 (RFC 9810 §5.3.4), and older clients still reply with 0. */
export const hasId = ({ state }: CmpPart, id: bigint): boolean =>
  state.certReqId === String(id) || (state.request === 'p10cr' && id === 0n);

/** Finds the transaction that a later message belongs to, and checks that the message may speak in it. */
@Injectable()
export class Continuation {
  constructor(
    private readonly transactions: Transactions,
    private readonly nonces: Nonces,
  ) {}

  /** Undefined where the sender has no transaction with this id. Someone else's is as good as none. */
  async find({ transactionId, sender, envelope }: VerifiedMessage): Promise<OpenTransaction | undefined> {
    const found = await this.transactions.find(PROTOCOL, transactionId.toString('hex'));
    const parts = found.map((part) => ({ ...part, state: part.protocolState as PartState }));
    const [first] = parts;
    if (!first?.opening || first.state.protectedBy !== identify(sender.requester).key) return undefined;
    const answeredAt = this.nonces.sentAt(envelope.header.recipNonce, first.opening);
    if (!answeredAt) {
      throw new CmpRefusal(
        'not-authorized',
        'badRecipientNonce',
        "The recipNonce is not the senderNonce of the gateway's answer in this transaction.",
      );
    }
    return { parts, opening: first.opening, answeredAt };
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
