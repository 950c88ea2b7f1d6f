import { Injectable } from '@nestjs/common';
import type { Message, Protocol, Reply } from '#dispatch/protocol.js';
import { Registry } from '#dispatch/registry.js';
import type { Arrival } from '#enrollment/model.js';
import type { Refusal } from '#enrollment/refusal.js';
import type { Asn1 } from '#pki/asn1/asn1.js';
import { looksLikeCrmf } from '#pki/crmf/crmf.js';
import { directoryName } from '#pki/x509/general-name.js';
import { EMPTY_NAME } from '#pki/x509/name.js';
import { envelopeOf, looksLikeCmp, salvageHeader, type Envelope } from './format/message.js';
import { Pipeline } from './pipeline.js';
import { PROTOCOL } from './process/exchange.js';

const NOBODY = directoryName(EMPTY_NAME);

/** CRMF defines no answer of its own, so it is served as the cr that could have carried it. */
const bareEnvelope = (content: Asn1): Envelope => ({
  header: { pvno: 2, sender: NOBODY, recipient: NOBODY, freeText: [], generalInfo: [] },
  protectedPart: content.bytes,
  protection: undefined,
  extraCerts: [],
  body: () => ({ type: 'cr', content }),
});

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
    private readonly pipeline: Pipeline,
  ) {
    registry.protocols.push(this);
  }

  recognizes(message: Message): boolean {
    return looksLikeCmp(message) || (message.kind === 'ber' && looksLikeCrmf(message.node));
  }

  async handle(message: Message, arrival: Arrival): Promise<Reply> {
    return message.kind === 'ber' && looksLikeCrmf(message.node)
      ? this.pipeline.run(bareEnvelope(message.node), arrival, { isBare: true })
      : this.pipeline.run(envelopeOf(message), arrival);
  }

  refuse(refusal: Refusal, arrival: Arrival, message?: Message): Promise<Reply> {
    return this.pipeline.refuse(refusal, arrival, salvageHeader(message));
  }
}
