import { Injectable } from '@nestjs/common';
import type { Message, Protocol, Reply } from '#dispatch/protocol.js';
import { Registry } from '#dispatch/registry.js';
import type { Arrival } from '#enrollment/model.js';
import { Refusal } from '#enrollment/refusal.js';
import { readElementHeader } from '#pki/asn1/framing.js';
import { Tag } from '#pki/asn1/tags.js';
import { looksLikePkcs10 } from '#pki/csr/pkcs10.js';
import { Clock } from '#runtime/clock.js';
import { Answer } from './answer/answer.js';
import { Responses } from './answer/responses.js';
import { transactionOf } from './controls/follow-up.js';
import { SIMPLE_REQUEST, WHOLE_MESSAGE } from './format/pki-data.js';
import { looksLikeCmc } from './format/wrappings.js';
import { Pipeline } from './pipeline.js';
import { LayerReader } from './verify/layer-reader.js';

/** RFC 2797 §5.1. A ContentInfo shows in its leading OID, even where the rest is broken. */
function bodyPartFor(message: Message | undefined): number {
  if (!message || message.kind === 'text') return SIMPLE_REQUEST;
  const start = readElementHeader(message.bytes, 0)?.contentStart ?? 0;
  return message.bytes[start] === Tag.oid ? WHOLE_MESSAGE : SIMPLE_REQUEST;
}

/** CMC (RFC 2797, RFC 5272), whose Simple PKI Request is a plain PKCS#10 request. */
@Injectable()
export class CmcProtocol implements Protocol {
  readonly name = 'cmc';
  readonly paths = ['/cmc', '/cmc/:profile'];

  constructor(
    registry: Registry,
    private readonly reader: LayerReader,
    private readonly pipeline: Pipeline,
    private readonly responses: Responses,
    private readonly clock: Clock,
  ) {
    registry.protocols.push(this);
  }

  recognizes(message: Message): boolean {
    return message.kind === 'ber' && (looksLikePkcs10(message.node) || looksLikeCmc(message.node));
  }

  async handle(message: Message, arrival: Arrival): Promise<Reply> {
    if (message.kind !== 'ber') throw new Refusal('malformed', 'The message is not a CMC request.');
    const layer = await this.reader.read(message.node, arrival);
    const answer = await this.pipeline.process(layer, arrival, bodyPartFor(message));
    const transactionId =
      layer.kind === 'open' ? transactionOf(layer, layer.prover?.requester ?? layer.sender)?.id : undefined;
    return { ...(await this.responses.encode(answer, arrival.profile)), transactionId };
  }

  refuse(refusal: Refusal, arrival: Arrival, message?: Message): Promise<Reply> {
    const answer = new Answer(this.clock.now());
    answer.fail(bodyPartFor(message), refusal);
    return this.responses.encode(answer, arrival.profile);
  }
}
