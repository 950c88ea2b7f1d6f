import { Injectable } from '@nestjs/common';
import { summarizeRefusal, type Reply } from '../../../src/dispatch/protocol.js';
import { Authorities, type Authority } from '../../../src/enrollment/authorities.js';
import type { Arrival } from '../../../src/enrollment/model.js';
import type { Refusal } from '../../../src/enrollment/refusal.js';
import { keyIdentifierOf, type Certificate } from '../../../src/pki/certificate.js';
import * as der from '../../../src/pki/der.js';
import { EMPTY_NAME, sameName } from '../../../src/pki/name.js';
import { Clock } from '../../../src/runtime/clock.js';
import type { Answer } from './exchange.js';
import { BODY_TYPES, type Header } from './message.js';
import { Nonces } from './nonces.js';
import type { Sender } from './protection.js';
import { encodeRejection } from './status.js';
import { answerVersion } from './versions.js';

/** As much as is known of the message being answered. */
export interface Addressee {
  readonly arrival: Arrival;
  readonly header?: Header;
  readonly transactionId?: Buffer;
  /** Only once the protection has verified. Until then no answer is computed with a secret. */
  readonly sender?: Sender;
}

/** RFC 4210 §5.3.21 */
export function errorAnswer(refusal: Refusal): Answer {
  return { type: 'error', content: der.sequence(encodeRejection(refusal)), ...summarizeRefusal(refusal) };
}

/** The signer's certificate first, as many clients expect. A root is left out: a client must have it beforehand. */
function extraCertsFor({ responder, profile }: Authority, answer: Answer, isSigned: boolean): Buffer[] {
  const isWanted = ({ subject, issuer }: Certificate): boolean =>
    profile.messages.includeRoot || !sameName(subject, issuer);
  const path = [...(isSigned ? responder.chain.slice(1) : []), ...(answer.chain ?? [])].filter(isWanted);
  const all = [...(isSigned ? [responder.certificate] : []), ...path].map((certificate) => certificate.der);
  return all.filter((bytes, index) => all.findIndex((other) => other.equals(bytes)) === index);
}

const octets = (tag: number, bytes: Buffer | undefined): der.Part =>
  der.explicit(tag, bytes && der.octetString(bytes));

/** Gives an answer its header and protection (RFC 4210 §5.1). */
@Injectable()
export class Answers {
  constructor(
    private readonly authorities: Authorities,
    private readonly nonces: Nonces,
    private readonly clock: Clock,
  ) {}

  async encode(
    answer: Answer,
    { arrival, header, sender, transactionId = header?.transactionId }: Addressee,
  ): Promise<Reply> {
    const authority = await this.authorities.forProfile(sender?.profile, answer.profile, arrival.profile);
    const { certificate, signer } = authority.responder;
    const mac = sender?.mac;
    const ownHeader = der.sequence(
      der.integer(answerVersion(header?.pvno)),
      der.explicit(4, certificate.subject.der),
      header?.sender.der ?? der.explicit(4, EMPTY_NAME.der),
      der.explicit(0, der.generalizedTime(this.clock.now())),
      der.explicit(1, mac?.algorithm.der ?? signer.algorithmDer),
      octets(2, mac ? mac.keyId : keyIdentifierOf(certificate)),
      octets(4, transactionId),
      octets(5, this.nonces.create(answer.opening)),
      octets(6, header?.senderNonce),
      der.explicit(8, der.optionalSequenceOf(answer.generalInfo ?? [])),
    );
    const body = der.explicit(BODY_TYPES.indexOf(answer.type), answer.content);
    const protectedPart = der.sequence(ownHeader, body);
    const protection = mac ? mac.compute(protectedPart) : await signer.sign(protectedPart);
    const extraCerts = der.optionalSequenceOf(extraCertsFor(authority, answer, !mac));
    const { status, summary, checkAfter, isFinal } = answer;
    return {
      bytes: der.sequence(
        ownHeader,
        body,
        der.explicit(0, der.bitString(protection)),
        der.explicit(1, extraCerts),
      ),
      mediaType: 'application/pkixcmp', // RFC 6712 §3.4
      fileExtension: 'pki', // RFC 2510 §5.1
      transactionId: transactionId?.toString('hex', 0, 64),
      ...{ status, summary, checkAfter, isFinal },
    };
  }
}
