import { Injectable } from '@nestjs/common';
import { summarize } from '#dispatch/protocol.js';
import type { Issued } from '#enrollment/model.js';
import { Issuers } from '#issuers/issuers.js';
import * as der from '#pki/asn1/der.js';
import type { Certificate } from '#pki/x509/certificate.js';
import { comparableName } from '#pki/x509/name.js';
import { earliest } from '#runtime/clock.js';
import { encodeInfo, InfoType } from '../format/message.js';
import type { Answer, VerifiedMessage } from '../process/exchange.js';
import { RESPONSE_TYPES, type PartOutcome, type PartState } from '../transaction/parts.js';
import { Answers } from './answers.js';
import { encodeChallenge } from './challenge.js';
import { Encryption, storedKey } from './encryption.js';
import { encodeOutcomeStatus } from './failure.js';

type Chains = ReadonlyMap<string, readonly Certificate[]>;
type Body = Pick<Answer, 'type' | 'content' | 'generalInfo'>;

const issuedIn = (parts: readonly PartOutcome[]): { state: PartState; outcome: Issued }[] =>
  parts.flatMap(({ state, outcome }) => (outcome.kind === 'issued' ? [{ state, outcome }] : []));

/** RFC 4210 §5.1.1.1 and §5.1.1.2 */
function confirmationInfo(parts: readonly PartOutcome[]): Buffer[] {
  const issued = issuedIn(parts);
  const deadlines = issued.flatMap(({ outcome }) => outcome.confirmBy ?? []);
  if (deadlines.length > 0)
    return [encodeInfo(InfoType.confirmWaitTime, der.generalizedTime(earliest(...deadlines)))];
  return issued[0]?.state.wantsImplicitConfirm ? [encodeInfo(InfoType.implicitConfirm, der.NULL)] : [];
}

function differsFromTemplate({ issuer, hasOtherKeyType }: PartState, ca: Certificate | undefined): boolean {
  if (hasOtherKeyType) return true;
  return issuer !== undefined && ca !== undefined && issuer !== comparableName(ca.subject);
}

/** The answer to a request for certificates, whether it comes at once, after a challenge or to a poll. */
@Injectable()
export class CertResponses {
  constructor(
    private readonly issuers: Issuers,
    private readonly answers: Answers,
    private readonly encryption: Encryption,
  ) {}

  async answer(message: VerifiedMessage, parts: readonly PartOutcome[], opening: Buffer): Promise<Answer> {
    const outcomes = parts.map(({ outcome }) => outcome);
    const profile = outcomes.find((outcome) => outcome.kind !== 'refused')?.profile;
    const common = { profile, opening, ...summarize(outcomes) };
    // A popdecc cannot tell of a refusal. Beside one, the challenged requests wait and are polled for.
    if (
      outcomes.some(({ kind }) => kind === 'challenged') &&
      !outcomes.some(({ kind }) => kind === 'refused')
    )
      return { ...common, ...(await this.challenges(message, parts, profile)) };

    const chains = new Map<string, readonly Certificate[]>();
    for (const { outcome } of issuedIn(parts))
      chains.set(outcome.keyId, (await this.issuers.key(outcome.keyId)).chain);
    const body = await (parts[0]?.state.request === 'krr'
      ? this.keyRecRep(message, parts, chains)
      : this.certRep(message, parts, chains));
    return { ...common, ...body, chain: [...chains.values()].flat() };
  }

  /** RFC 4210 §5.3.4 */
  private async certRep(
    message: VerifiedMessage,
    parts: readonly PartOutcome[],
    chains: Chains,
  ): Promise<Body> {
    const { sender, dialect } = message;
    const responses: Buffer[] = [];
    for (const { state, outcome } of parts) {
      const isIssued = outcome.kind === 'issued';
      const isModified = isIssued && differsFromTemplate(state, chains.get(outcome.keyId)?.[0]);
      responses.push(
        der.sequence(
          der.integer(BigInt(state.certReqId)),
          encodeOutcomeStatus(outcome, dialect, isModified),
          isIssued && (await this.keyPair(message, state, outcome)),
        ),
      );
    }
    // §5.3.2: under a MAC, the client may take caPubs as its trust anchors.
    const isMaced = sender.mac && !dialect.isMailTrust;
    const caPubs = isMaced ? [...chains.values()].flatMap((chain) => chain.at(-1)?.der ?? []) : [];
    return {
      type: RESPONSE_TYPES[parts[0]?.state.request ?? 'ir'],
      content: der.sequence(der.explicit(1, der.optionalSequenceOf(caPubs)), der.sequenceOf(responses)),
      generalInfo: dialect.confirmsByProtection ? [] : confirmationInfo(parts),
    };
  }

  /** §5.3.8. It has one status, so it waits until every part is decided. */
  private async keyRecRep(
    message: VerifiedMessage,
    parts: readonly PartOutcome[],
    chains: Chains,
  ): Promise<Body> {
    const waiting = parts.find(({ outcome }) => outcome.kind === 'pending');
    const issued = waiting ? [] : issuedIn(parts);
    const history: Buffer[] = [];
    for (const { state, outcome } of issued.filter(({ state }) => state.privateKeyTo))
      history.push(await this.keyPair(message, state, outcome));
    const isPartial =
      issued.length < parts.length ||
      issued.some(({ outcome, state }) => state.privateKeyTo && !outcome.privateKey);
    const decisive = waiting ?? issued[0] ?? parts[0];
    const caCerts =
      issued.length > 0 ? [...chains.values()].flat().map((certificate) => certificate.der) : [];
    return {
      type: 'krp',
      content: der.sequence(
        decisive && encodeOutcomeStatus(decisive.outcome, message.dialect, isPartial),
        der.explicit(0, issued.find(({ state }) => !state.privateKeyTo)?.outcome.certificate),
        der.explicit(1, der.optionalSequenceOf(caCerts)),
        der.explicit(2, der.optionalSequenceOf(history)),
      ),
    };
  }

  /** §5.2.8.3 */
  private async challenges(
    message: VerifiedMessage,
    parts: readonly PartOutcome[],
    profile: string | undefined,
  ): Promise<Body> {
    const { responder } = await this.answers.respondingCaFor(
      { ...message, arrival: message.origin },
      profile,
    );
    const challenges: Buffer[] = [];
    for (const { state, outcome } of parts) {
      if (outcome.kind === 'challenged')
        challenges.push(
          await encodeChallenge(outcome.secret, state, responder.certificate.subject, message.dialect),
        );
    }
    return { type: 'popdecc', content: der.sequenceOf(challenges) };
  }

  /** CertifiedKeyPair */
  private async keyPair(message: VerifiedMessage, state: PartState, issued: Issued): Promise<Buffer> {
    const { certificateTo } = state;
    if (issued.concealed && !certificateTo) throw new Error('A concealed certificate must leave encrypted.');
    const certificate = certificateTo
      ? der.explicit(
          1,
          await this.encryption.certificate(issued, storedKey(certificateTo), state, message.dialect),
        )
      : der.explicit(0, issued.certificate);
    if (!issued.privateKey) return der.sequence(certificate);
    const { responder } = await this.answers.respondingCaFor(
      { ...message, arrival: message.origin },
      issued.profile,
    );
    const privateKey = await this.encryption.privateKey(issued.privateKey, state, message, responder);
    return der.sequence(certificate, der.explicit(0, privateKey));
  }
}
