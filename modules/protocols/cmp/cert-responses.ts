import { Injectable } from '@nestjs/common';
import { summarize } from '../../../src/dispatch/protocol.js';
import type { EnrollmentOutcome } from '../../../src/enrollment/model.js';
import { Issuers } from '../../../src/issuers/issuers.js';
import * as der from '../../../src/pki/der.js';
import { earliest } from '../../../src/runtime/clock.js';
import type { PartState } from './continuation.js';
import type { Answer, VerifiedMessage } from './exchange.js';
import { encodeInfo, InfoType } from './message.js';
import { encodeOutcomeStatus } from './status.js';

export interface PartOutcome {
  readonly state: PartState;
  readonly outcome: EnrollmentOutcome;
}

const RESPONSE_TYPES = { ir: 'ip', cr: 'cp', p10cr: 'cp', kur: 'kup' } as const;

function encodeResponse({ state, outcome }: PartOutcome): Buffer {
  const keyPair = outcome.kind === 'issued' && der.sequence(der.explicit(0, outcome.certificate));
  return der.sequence(der.integer(BigInt(state.certReqId)), encodeOutcomeStatus(outcome), keyPair);
}

/** RFC 4210 §5.1.1.1 and §5.1.1.2 */
function confirmationInfo(parts: readonly PartOutcome[]): Buffer[] {
  const issued = parts.flatMap(({ outcome }) => (outcome.kind === 'issued' ? [outcome] : []));
  const deadlines = issued.flatMap(({ confirmBy }) => confirmBy ?? []);
  if (deadlines.length > 0)
    return [encodeInfo(InfoType.confirmWaitTime, der.generalizedTime(earliest(...deadlines)))];
  return issued.length > 0 && parts[0]?.state.wantsImplicitConfirm
    ? [encodeInfo(InfoType.implicitConfirm, der.NULL)]
    : [];
}

/** CertRepMessage (RFC 4210 §5.3.4), as the answer to a request or to a poll. */
@Injectable()
export class CertResponses {
  constructor(private readonly issuers: Issuers) {}

  async answer({ sender }: VerifiedMessage, parts: readonly PartOutcome[], opening: Buffer): Promise<Answer> {
    const outcomes = parts.map(({ outcome }) => outcome);
    const keyIds = new Set(outcomes.flatMap((outcome) => (outcome.kind === 'issued' ? [outcome.keyId] : [])));
    const chains = await Promise.all([...keyIds].map(async (id) => (await this.issuers.key(id)).chain));
    // §5.3.2: under a MAC, the client may take caPubs as its trust anchors.
    const caPubs = sender.mac ? chains.flatMap((chain) => chain.at(-1)?.der ?? []) : [];
    return {
      type: RESPONSE_TYPES[parts[0]?.state.request ?? 'ir'],
      content: der.sequence(
        der.explicit(1, der.optionalSequenceOf(caPubs)),
        der.sequenceOf(parts.map(encodeResponse)),
      ),
      generalInfo: confirmationInfo(parts),
      chain: chains.flat(),
      profile: outcomes.find((outcome) => outcome.kind !== 'refused')?.profile,
      opening,
      ...summarize(outcomes),
    };
  }
}
