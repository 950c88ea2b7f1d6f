import { Injectable } from '@nestjs/common';
import { Settings } from '#config/settings.js';
import { summarizeRefusal, type Reply } from '#dispatch/protocol.js';
import type { Arrival } from '#enrollment/model.js';
import type { Refusal } from '#enrollment/refusal.js';
import { RespondingCas, type RespondingCa } from '#enrollment/responding-ca.js';
import { linksToCurrent } from '#issuers/links.js';
import * as der from '#pki/asn1/der.js';
import { keyIdentifierOf, type Certificate } from '#pki/x509/certificate.js';
import { sameName } from '#pki/x509/name.js';
import { Clock } from '#runtime/clock.js';
import { encodeMessage, NULL_NAME } from '../format/message-builder.js';
import { MEDIA_TYPE, type Header } from '../format/message.js';
import type { Answer } from '../process/exchange.js';
import { cmpSettings } from '../settings.js';
import { Nonces } from '../transaction/nonces.js';
import type { Dialect } from '../verify/dialects.js';
import type { Sender } from '../verify/sender.js';
import { encodeRejection } from './failure.js';

/** As much as is known of the message being answered. */
export interface Addressee {
  readonly arrival: Arrival;
  readonly dialect: Dialect;
  readonly header?: Header;
  readonly transactionId?: Buffer;
  /** Only once the protection has verified. Until then no answer is computed with a secret. */
  readonly sender?: Sender;
}

/**
 * A CA key that signs long runs of a stranger's bytes invites a chosen-prefix collision with a certificate.
 * Only what stands before the random senderNonce can serve for one, so no more than this is echoed there.
 */
export const ECHO_LIMITS = { name: 200, id: 64 } as const;

/** An answer may be stored until it is delivered, so neither a refusal nor one to a stranger grows with the message. */
export const BRIEF_ECHO_LIMITS = { name: 4096, id: 256 } as const;

/** RFC 4210 §5.3.21 */
export function errorAnswer(refusal: Refusal, dialect: Dialect): Answer {
  return {
    type: 'error',
    content: der.sequence(encodeRejection(refusal, dialect)),
    ...summarizeRefusal(refusal),
  };
}

/** The signer's certificate first, as many clients expect. A root is left out: a client must have it beforehand. */
function extraCertsFor(
  { responder, profile, issuer }: RespondingCa,
  answer: Answer,
  isSigned: boolean,
): Buffer[] {
  const isWanted = (certificate: Certificate): boolean =>
    profile.messages.includeRoot || !sameName(certificate.subject, certificate.issuer);
  const path = [...(isSigned ? responder.chain.slice(1) : []), ...(answer.chain ?? [])].filter(isWanted);
  const own = [...(isSigned ? [responder.certificate] : []), ...path].map((certificate) => certificate.der);
  const all = [...own, ...linksToCurrent(issuer)];
  return all.filter((bytes, index) => all.findIndex((other) => other.equals(bytes)) === index);
}

/** Gives an answer its header and protection (RFC 4210 §5.1). */
@Injectable()
export class Answers {
  constructor(
    private readonly cas: RespondingCas,
    private readonly nonces: Nonces,
    private readonly settings: Settings,
    private readonly clock: Clock,
  ) {}

  /** The CA in whose name the answer goes out. `profile` is that of its outcome. */
  respondingCaFor(
    { dialect, sender, arrival }: Pick<Addressee, 'dialect' | 'sender' | 'arrival'>,
    profile: string | undefined,
  ): Promise<RespondingCa> {
    const own = dialect.isMailTrust ? dialect.profile.name : sender?.profile;
    return this.cas.forProfile(own, profile, arrival.profile);
  }

  async encode(answer: Answer, addressee: Addressee): Promise<Reply> {
    const { header, sender, dialect, transactionId = header?.transactionId } = addressee;
    const ca = await this.respondingCaFor(addressee, answer.profile);
    const { certificate, signer } = ca.responder;
    // MailTrusT v2, table 5: every answer is signed.
    const mustSign =
      dialect.isMailTrust || (answer.type === 'error' && this.settings.of(cmpSettings).cmp.signErrors);
    const mac = mustSign ? undefined : sender?.mac;
    const isByCaKey = !mac && certificate === ca.issuer.current.certificate;
    const isBrief = !sender || sender.requester.kind === 'anonymous' || answer.status === 'refused';
    const brief = isBrief ? BRIEF_ECHO_LIMITS : undefined;
    const limits = isByCaKey ? ECHO_LIMITS : brief;
    const echo = (bytes: Buffer | undefined, limit = Infinity): Buffer | undefined =>
      bytes && bytes.length > limit ? undefined : bytes;
    const bytes = await encodeMessage(
      {
        pvno: dialect.pvno,
        sender: der.explicit(4, (mac?.owner ?? certificate.subject).der),
        recipient: echo(header?.sender.der, limits?.name) ?? NULL_NAME,
        messageTime: this.clock.now(),
        protectionAlg: mac?.algorithm.der ?? signer.algorithmDer,
        senderKid: mac ? mac.keyId : keyIdentifierOf(certificate),
        // MailTrusT v2 §4.1.1.7 for the reference, and RFC 4210 §5.1.1 for a key agreement key.
        recipKid: sender?.mac && (!mac || mac.owner) ? echo(header?.senderKid, limits?.id) : undefined,
        transactionId: echo(transactionId, limits?.id),
        senderNonce: this.nonces.create(answer.opening),
        recipNonce: echo(header?.senderNonce, brief?.id),
        generalInfo: answer.generalInfo,
      },
      answer,
      (protectedPart) => (mac ? mac.compute(protectedPart) : signer.sign(protectedPart)),
      extraCertsFor(ca, answer, !mac),
    );
    const { status, summary, checkAfter, states, isFinal } = answer;
    return {
      bytes,
      mediaType: MEDIA_TYPE,
      fileExtension: 'pki', // RFC 2510 §5.1
      transactionId: transactionId?.toString('hex', 0, 64),
      ...{ status, summary, checkAfter, states, isFinal },
    };
  }
}
