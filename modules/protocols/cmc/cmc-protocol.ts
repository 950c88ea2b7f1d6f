import { Injectable } from '@nestjs/common';
import {
  summarize,
  summarizeRefusal,
  type Message,
  type Protocol,
  type Reply,
} from '../../../src/dispatch/protocol.js';
import { Registry } from '../../../src/dispatch/registry.js';
import { Authenticator } from '../../../src/enrollment/credentials/authenticator.js';
import { Enrollment } from '../../../src/enrollment/enrollment.js';
import type { Arrival } from '../../../src/enrollment/model.js';
import { DEFAULT_PROFILE } from '../../../src/enrollment/profiles/initial-profiles.js';
import { Refusal } from '../../../src/enrollment/refusal.js';
import { ANONYMOUS } from '../../../src/enrollment/requester.js';
import { fingerprintOf, fromPkcs10 } from '../../../src/enrollment/translation.js';
import { looksLikePkcs10, readPkcs10 } from '../../../src/pki/pkcs10.js';
import { checkPkcs10Signature } from '../../../src/pki/possession.js';
import { Clock } from '../../../src/runtime/clock.js';
import { Responses } from './responses.js';
import { encodeFailure, encodePending } from './status.js';

/** The Simple PKI Request of CMC (RFC 2797 §4.1), which is a plain PKCS#10 request. */
@Injectable()
export class CmcProtocol implements Protocol {
  readonly name = 'cmc';
  readonly paths = ['/cmc', '/cmc/:profile'];

  constructor(
    registry: Registry,
    private readonly authenticator: Authenticator,
    private readonly enrollment: Enrollment,
    private readonly responses: Responses,
    private readonly clock: Clock,
  ) {
    registry.protocols.push(this);
  }

  recognizes(message: Message): boolean {
    return message.kind === 'ber' && looksLikePkcs10(message.node);
  }

  async handle(message: Message, arrival: Arrival): Promise<Reply> {
    if (message.kind !== 'ber') throw new Refusal('malformed', 'The message is not a PKCS#10 request.');
    const request = readPkcs10(message.node);
    const { challengePassword, subject, publicKey } = request;
    const possession = checkPkcs10Signature(request);
    const credential =
      challengePassword !== undefined
        ? await this.authenticator.tokenWithSecret(arrival, challengePassword, subject)
        : possession.kind === 'valid'
          ? await this.authenticator.tokenForKey(publicKey, subject)
          : undefined;
    const outcome = await this.enrollment.enroll({
      kind: 'initial',
      requester: credential?.requester ?? ANONYMOUS,
      ...fromPkcs10(request, possession),
      confirmation: 'none',
      repeat: { fingerprint: fingerprintOf(request.signedBytes), reusable: true },
      origin: {
        ...arrival,
        protocol: 'pkcs10',
        version: '1',
        algorithms: [],
        defaultProfile: DEFAULT_PROFILE,
      },
    });
    if (outcome.kind === 'challenged') throw new Error('A signed request is never challenged.');
    if (outcome.kind === 'issued')
      return { ...(await this.responses.simple(outcome)), ...summarize([outcome]) };
    const encoded =
      outcome.kind === 'pending'
        ? this.responses.full(encodePending(outcome, this.clock.now()), outcome.profile)
        : this.responses.full(encodeFailure(outcome), credential?.profile, arrival.profile);
    return { ...(await encoded), ...summarize([outcome]) };
  }

  async refuse(refusal: Refusal, arrival: Arrival): Promise<Reply> {
    return {
      ...(await this.responses.full(encodeFailure(refusal), arrival.profile)),
      ...summarizeRefusal(refusal),
    };
  }
}
