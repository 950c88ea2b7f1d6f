import { Injectable } from '@nestjs/common';
import type { Message, Protocol, Reply } from '../../../src/dispatch/protocol.js';
import { Registry } from '../../../src/dispatch/registry.js';
import type { Arrival } from '../../../src/enrollment/model.js';
import { DEFAULT_PROFILE } from '../../../src/enrollment/profiles/initial-profiles.js';
import { Refusal } from '../../../src/enrollment/refusal.js';
import { Refusals } from '../../../src/enrollment/refusals.js';
import { sha256 } from '../../../src/pki/digest.js';
import { Answers, errorAnswer } from './answers.js';
import { BodyHandlers, PROTOCOL } from './exchange.js';
import { envelopeOf, looksLikeCmp, salvageHeader } from './message.js';
import { ProtectionVerifier } from './protection.js';
import { checkVersion } from './versions.js';

const MAX_TRANSACTION_ID_BYTES = 128;

/** The stages of an exchange: decode, verify, process, encode and protect. */
@Injectable()
export class CmpProtocol implements Protocol {
  readonly name = PROTOCOL;
  /** The operation label of RFC 9811 §3.4 is accepted and not needed: the body says what is asked. */
  readonly paths = [
    '/.well-known/cmp',
    '/.well-known/cmp/:operation',
    '/.well-known/cmp/p/:profile',
    '/.well-known/cmp/p/:profile/:operation',
    '/cmp',
    '/cmp/:profile',
    '/pkix',
  ];

  constructor(
    registry: Registry,
    private readonly verifier: ProtectionVerifier,
    private readonly handlers: BodyHandlers,
    private readonly answers: Answers,
    private readonly refusals: Refusals,
  ) {
    registry.protocols.push(this);
  }

  recognizes(message: Message): boolean {
    return looksLikeCmp(message);
  }

  async handle(message: Message, arrival: Arrival): Promise<Reply> {
    const envelope = envelopeOf(message);
    const { header } = envelope;
    const sender = await this.verifier.verify(envelope, arrival).catch((error: unknown) => {
      checkVersion(header.pvno); // Another version may protect in another way, so that is the more useful answer.
      throw error;
    });
    const hash = sha256(envelope.protectedPart);
    const transactionId = header.transactionId?.length ? header.transactionId : hash.subarray(0, 16);
    const addressee = { arrival, header, sender, transactionId };
    const origin = {
      ...arrival,
      protocol: PROTOCOL,
      version: String(header.pvno),
      algorithms: sender.algorithms,
      defaultProfile: DEFAULT_PROFILE,
    };
    try {
      checkVersion(header.pvno);
      if (transactionId.length > MAX_TRANSACTION_ID_BYTES) {
        throw new Refusal(
          'limit-exceeded',
          `The transactionID is longer than ${MAX_TRANSACTION_ID_BYTES} bytes.`,
        );
      }
      return await this.answers.encode(
        await this.handlers.handle({ envelope, ...envelope.body(), sender, origin, hash, transactionId }),
        addressee,
      );
    } catch (error) {
      return this.answers.encode(
        errorAnswer(await this.refusals.record(error, origin, sender.requester)),
        addressee,
      );
    }
  }

  refuse(refusal: Refusal, arrival: Arrival, message?: Message): Promise<Reply> {
    return this.answers.encode(errorAnswer(refusal), { arrival, header: salvageHeader(message) });
  }
}
