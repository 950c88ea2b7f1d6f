import { Injectable } from '@nestjs/common';
import { Settings } from '#config/settings.js';
import { summarize } from '#dispatch/protocol.js';
import { CertificateMatcher } from '#enrollment/certificates/certificate-matcher.js';
import type { RevocationOutcome } from '#enrollment/model.js';
import { Revocation } from '#enrollment/revocation.js';
import { fingerprintOf } from '#enrollment/translation.js';
import { Issuers } from '#issuers/issuers.js';
import * as der from '#pki/asn1/der.js';
import { encodeCertId, type CertTemplate } from '#pki/crmf/crmf.js';
import { parseSerial } from '#pki/x509/serial.js';
import { BRIEF_ECHO_LIMITS } from '../answer/answers.js';
import { encodeOutcomeStatus } from '../answer/failure.js';
import { readRevDetails, type RevDetails } from '../format/revocation-details.js';
import { repeatScopeOf } from '../verify/sender.js';
import { BodyHandlers, requestsIn, type Answer, type VerifiedMessage } from './exchange.js';

/** rr and rp (RFC 4210 §5.3.9, §5.3.10) */
@Injectable()
export class RevocationHandler {
  constructor(
    handlers: BodyHandlers,
    private readonly revocation: Revocation,
    private readonly described: CertificateMatcher,
    private readonly issuers: Issuers,
    private readonly settings: Settings,
  ) {
    handlers.add(['rr'], (message) => this.handle(message));
  }

  private async handle(message: VerifiedMessage): Promise<Answer> {
    const requests = requestsIn(message, this.settings.limits.requestsPerMessage).map(readRevDetails);
    const outcomes: RevocationOutcome[] = [];
    const ids: (Buffer | undefined)[] = [];
    for (const [position, request] of requests.entries()) {
      const outcome = await this.revoke(message, request, position);
      outcomes.push(outcome);
      ids.push(await this.certIdFor(request.template, outcome));
    }
    const statuses = outcomes.map((outcome) => encodeOutcomeStatus(outcome, message.dialect));
    // revCerts goes with the statuses one to one, so it is complete or absent.
    const revCerts = !ids.includes(undefined) && der.sequenceOf(ids);
    return {
      type: 'rp',
      content: der.sequence(der.sequenceOf(statuses), der.explicit(0, revCerts)),
      ...summarize(outcomes),
    };
  }

  private async revoke(
    { sender, origin, hash }: VerifiedMessage,
    { template, ...details }: RevDetails,
    position: number,
  ): Promise<RevocationOutcome> {
    const certificate = await this.described.referenceFor(template);
    const repeat = { fingerprint: fingerprintOf(hash, `${position}/${repeatScopeOf(sender)}`) };
    const isDescribed = template.serial === undefined;
    const { requester } = sender;
    return this.revocation.revoke(
      { ...details, certificate, isDescribed, requester, origin, repeat },
      position,
    );
  }

  /** What the request left out is told only to whoever had the right to revoke. */
  private async certIdFor(
    { issuer, serial }: CertTemplate,
    outcome: RevocationOutcome,
  ): Promise<Buffer | undefined> {
    if (issuer && serial !== undefined) {
      const id = encodeCertId({ issuer, serial });
      return outcome.kind === 'revoked' || id.length <= BRIEF_ECHO_LIMITS.id ? id : undefined;
    }
    if (outcome.kind !== 'revoked') return undefined;
    const { certificate } = await this.issuers.key(outcome.keyId);
    return encodeCertId({ issuer: certificate.subject, serial: parseSerial(outcome.serial) });
  }
}
