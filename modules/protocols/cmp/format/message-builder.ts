import { readAlgorithm } from '#pki/asn1/algorithm-identifier.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { digest } from '#pki/crypto/digest.js';
import { signatureNamedBy } from '#pki/crypto/signature-algorithm.js';
import { BODY_TYPES, type BodyType } from './message.js';

/** RFC 4210 §5.1.1. Names are encoded GeneralNames, and the algorithm an encoded AlgorithmIdentifier. */
export interface HeaderFields {
  readonly pvno: number;
  readonly sender: Buffer;
  readonly recipient: Buffer;
  readonly messageTime?: Date;
  readonly protectionAlg: Buffer;
  readonly senderKid?: Buffer;
  readonly recipKid?: Buffer;
  readonly transactionId?: Buffer;
  readonly senderNonce?: Buffer;
  readonly recipNonce?: Buffer;
  readonly generalInfo?: readonly Buffer[];
}

export const NULL_NAME = der.explicit(4, der.sequence());

const octets = (tag: number, bytes: Buffer | undefined): der.Part =>
  der.explicit(tag, bytes && der.octetString(bytes));

/** RFC 4210 §5.1 */
export async function encodeMessage(
  fields: HeaderFields,
  { type, content }: { readonly type: BodyType; readonly content: Buffer },
  protect: (protectedPart: Buffer) => Promise<Buffer> | Buffer,
  extraCerts: readonly Buffer[] = [],
): Promise<Buffer> {
  const header = der.sequence(
    der.integer(fields.pvno),
    fields.sender,
    fields.recipient,
    der.explicit(0, fields.messageTime && der.generalizedTime(fields.messageTime)),
    der.explicit(1, fields.protectionAlg),
    octets(2, fields.senderKid),
    octets(3, fields.recipKid),
    octets(4, fields.transactionId),
    octets(5, fields.senderNonce),
    octets(6, fields.recipNonce),
    der.explicit(8, der.optionalSequenceOf(fields.generalInfo ?? [])),
  );
  const body = der.explicit(BODY_TYPES.indexOf(type), content);
  const protection = der.bitString(await protect(der.sequence(header, body)));
  return der.sequence(
    header,
    body,
    der.explicit(0, protection),
    der.explicit(1, der.optionalSequenceOf(extraCerts)),
  );
}

/** RFC 4210 §5.3.18: under the hash that the certificate's own signature uses. */
export function certHashOf(certificate: Buffer): Buffer {
  const fields = Asn1.parse(certificate, 'certificate').fields('certificate');
  fields.next('content');
  return digest(signatureNamedBy(readAlgorithm(fields.next('signature algorithm'))).digest, certificate);
}
