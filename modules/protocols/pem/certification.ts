import { Injectable } from '@nestjs/common';
import { summarize } from '#dispatch/protocol.js';
import { Authenticator } from '#enrollment/credentials/authenticator.js';
import { Enrollment } from '#enrollment/enrollment.js';
import type { Arrival, Issued } from '#enrollment/model.js';
import { Profiles } from '#enrollment/profiles/profiles.js';
import { Refusal } from '#enrollment/refusal.js';
import { ANONYMOUS } from '#enrollment/requester.js';
import { fingerprintOf } from '#enrollment/translation.js';
import { Issuers } from '#issuers/issuers.js';
import { X509v1Forms } from '#issuers/x509-v1-forms.js';
import { PEM_PROFILE, PROTOCOL, refusedAnswer, type Answer } from './answer.js';
import { encodeSignedMessage } from './format/message-builder.js';
import type { SignedMessage } from './format/message.js';
import { checkRequest } from './verification.js';

const ACCEPTED = 202;

/** The key-certification service (RFC 1424 §2.1). */
@Injectable()
export class Certification {
  constructor(
    private readonly authenticator: Authenticator,
    private readonly enrollment: Enrollment,
    private readonly profiles: Profiles,
    private readonly issuers: Issuers,
    private readonly version1: X509v1Forms,
  ) {}

  async answer(message: SignedMessage, arrival: Arrival, position: number): Promise<Answer> {
    // Only name and key are asked for: §3.1 calls the prototype's serial number and validity arbitrary.
    const { subject, publicKey, signedBytes } = message.originator;
    const { possession, text = Buffer.alloc(0) } = await checkRequest(message);
    const registered =
      possession.kind === 'valid' ? await this.authenticator.tokenForKey(publicKey, subject) : undefined;
    const outcome = await this.enrollment.enroll(
      {
        kind: 'initial',
        requester: registered?.requester ?? ANONYMOUS,
        subject,
        names: [],
        extensions: [],
        key: { kind: 'supplied', publicKey, possession },
        confirmation: 'none',
        repeat: { fingerprint: fingerprintOf(Buffer.concat([signedBytes, text])), reusable: true },
        origin: {
          ...arrival,
          protocol: PROTOCOL,
          version: message.processType,
          algorithms: [],
          defaultProfile: PEM_PROFILE,
        },
      },
      position,
    );
    switch (outcome.kind) {
      case 'issued': {
        const certificates = [outcome.certificate, ...(await this.pathOf(outcome))];
        return {
          ...summarize([outcome]),
          encode: (lineEnd) => encodeSignedMessage({ ...message, certificates, text }, lineEnd),
        };
      }
      case 'pending': {
        // A repeat that comes by another way or under another name gets no late answer of its own.
        const next = arrival.wayBack
          ? 'The answer will follow. If none comes, send the request again to get it.'
          : 'Send it again later to get the answer.';
        return { ...summarize([outcome]), summary: `${outcome.message} ${next}`, httpStatus: ACCEPTED };
      }
      case 'refused':
        return { ...refusedAnswer(new Refusal(outcome.reason, outcome.message)), ...summarize([outcome]) };
      case 'challenged':
        throw new Error('A signed request is never challenged.');
    }
  }

  private async pathOf({ keyId, profile }: Issued): Promise<Buffer[]> {
    const key = await this.issuers.key(keyId);
    const { certificateVersion } = await this.profiles.get(profile);
    return certificateVersion === 1 ? this.version1.chain(key) : key.chain.map(({ der }) => der);
  }
}
