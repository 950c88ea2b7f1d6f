import { Injectable } from '@nestjs/common';
import { Settings } from '#config/settings.js';
import { plainRefusal, type Message, type Protocol, type Reply } from '#dispatch/protocol.js';
import { Registry } from '#dispatch/registry.js';
import type { Arrival } from '#enrollment/model.js';
import { RefusalLog } from '#enrollment/refusal-log.js';
import { orRefusal, Refusal } from '#enrollment/refusal.js';
import { PROTOCOL, refusedAnswer, replyOf, type Answer } from './answer.js';
import { Certification } from './certification.js';
import { CrlServices } from './crl-services.js';
import { findEncapsulated } from './format/encapsulation.js';
import { readPemMessage, type PemMessage } from './format/message.js';

function requestsIn(message: PemMessage | Refusal): number {
  if (message instanceof Refusal) return 1;
  if (message.kind === 'crls') return message.crls.length;
  return message.kind === 'crl-retrieval' ? message.issuers.length : 1;
}

/** Privacy-Enhanced Mail (RFC 1421, RFC 1424), on which MailTrusT v1 rests. */
@Injectable()
export class PemProtocol implements Protocol {
  readonly name = PROTOCOL;
  readonly paths = ['/pem', '/pem/:profile'];

  constructor(
    registry: Registry,
    private readonly certification: Certification,
    private readonly crlServices: CrlServices,
    private readonly refusalLog: RefusalLog,
    private readonly settings: Settings,
  ) {
    registry.protocols.push(this);
  }

  recognizes(message: Message): boolean {
    return message.kind === 'text';
  }

  /** Each message in the text gets its own answer, so that a bad one does not take the others with it. */
  async handle(message: Message, arrival: Arrival): Promise<Reply> {
    if (message.kind !== 'text') throw new Refusal('malformed', 'This is not a privacy-enhanced message.');
    const encapsulated = findEncapsulated(message.text);
    this.checkCount(encapsulated.length);
    const messages = encapsulated.map((lines) => orRefusal(() => readPemMessage(lines)));
    this.checkCount(messages.reduce((sum, each) => sum + requestsIn(each), 0));
    const answers: Answer[] = [];
    for (const [position, each] of messages.entries()) {
      try {
        answers.push(...(await this.answer(each, arrival, position)));
      } catch (error) {
        answers.push(refusedAnswer(await this.refusalLog.record(error, { ...arrival, protocol: PROTOCOL })));
      }
    }
    // A client reads the line ends that it writes.
    return replyOf(answers, message.text.includes('\r\n') ? '\r\n' : '\n');
  }

  refuse(refusal: Refusal): Promise<Reply> {
    return Promise.resolve(plainRefusal(refusal));
  }

  private async answer(message: PemMessage | Refusal, arrival: Arrival, position: number): Promise<Answer[]> {
    if (message instanceof Refusal) throw message;
    switch (message.kind) {
      case 'signed':
        return [await this.certification.answer(message, arrival, position)];
      case 'crl-retrieval':
        return [await this.crlServices.retrieve(message.issuers, arrival)];
      case 'crls': {
        const answers: Answer[] = [];
        for (const crl of message.crls) answers.push(await this.crlServices.store(crl, arrival));
        return answers;
      }
      case 'unsupported':
        throw new Refusal('unsupported', message.problem);
    }
  }

  private checkCount(count: number): void {
    const limit = this.settings.limits.requestsPerMessage;
    if (count > limit)
      throw new Refusal(
        'limit-exceeded',
        `The text holds ${count} requests, more than the limit of ${limit}.`,
      );
  }
}
