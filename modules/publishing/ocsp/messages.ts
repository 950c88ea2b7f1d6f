// OCSP requests and responses (RFC 6960 §4). The module's tags are explicit.
import { readAlgorithm } from '#pki/asn1/algorithm-identifier.js';
import type { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { digest, digestNamedBy, type DigestName } from '#pki/crypto/digest.js';
import { keyIdentifier } from '#pki/crypto/public-key.js';
import type { Signer } from '#pki/crypto/signature.js';
import { attempt, malformed } from '#pki/errors.js';
import type { Certificate } from '#pki/x509/certificate.js';
import { crlEntryExtensions } from '#pki/x509/crl-builder.js';
import type { CrlEntry } from '#pki/x509/crl.js';
import { encodeExtensions, extension } from '#pki/x509/extension-builder.js';
import { readExtensions, type Extension } from '#pki/x509/extensions.js';
import { REASON_CODES } from '#pki/x509/revocation-reason.js';

const BASIC_RESPONSE = '1.3.6.1.5.5.7.48.1.1';
const NONCE = '1.3.6.1.5.5.7.48.1.2';
const ACCEPTABLE_RESPONSES = '1.3.6.1.5.5.7.48.1.4';
/** 128 bytes and their OCTET STRING's header. The nonce is signed, so a stranger gets little room in it. */
const MAX_NONCE_BYTES = 131;

const RESPONSE_STATUS = {
  successful: 0,
  malformedRequest: 1,
  internalError: 2,
  tryLater: 3,
  unauthorized: 6,
};
export type OcspFailure = Exclude<keyof typeof RESPONSE_STATUS, 'successful'>;

/** A CertID. */
export interface Question {
  readonly der: Buffer;
  /** Undefined for an algorithm that is not known, under which no issuer matches. */
  readonly hash: DigestName | undefined;
  readonly nameHash: Buffer;
  readonly keyHash: Buffer;
  readonly serial: bigint;
}

export interface OcspRequest {
  readonly questions: readonly Question[];
  readonly nonce: Buffer | undefined;
}

export type CertStatus = 'good' | 'unknown' | Omit<CrlEntry, 'serial'>;

export interface OcspAnswer {
  readonly statuses: readonly (readonly [Question, CertStatus])[];
  readonly nonce: Buffer | undefined;
  readonly thisUpdate: Date;
  readonly nextUpdate: Date;
}

/** §4.1.2: an extension that is not understood is passed over, unless it is critical. */
function readKnownExtensions(node: Asn1 | undefined, known: readonly string[]): Extension[] {
  const extensions = readExtensions(node);
  const unknown = extensions.find(({ id, critical }) => critical && !known.includes(id));
  if (unknown) throw malformed(`The critical extension ${unknown.id} is not supported.`);
  return extensions;
}

function readQuestion(node: Asn1): Question {
  const request = node.fields('OCSP question');
  const id = request.next('CertID');
  readKnownExtensions(request.explicit(0), []);
  request.end();
  const fields = id.fields('CertID');
  const algorithm = readAlgorithm(fields.next('hash algorithm'));
  const question = {
    der: id.bytes,
    hash: attempt(() => digestNamedBy(algorithm)),
    nameHash: fields.next('issuerNameHash').octets('issuerNameHash'),
    keyHash: fields.next('issuerKeyHash').octets('issuerKeyHash'),
    serial: fields.next('serial number').bigint('serial number'),
  };
  fields.end();
  return question;
}

/** A request's signature is not looked at, since anyone may ask. */
export function readOcspRequest(node: Asn1, maxQuestions: number): OcspRequest {
  const fields = node.fields('OCSP request').next('content').fields('OCSP request');
  if ((fields.explicit(0)?.number('OCSP version') ?? 0) !== 0) throw malformed('The OCSP version is not 1.');
  fields.tagged(1);
  const list = fields.next('request list').items('request list');
  const extensions = readKnownExtensions(fields.explicit(2), [NONCE, ACCEPTABLE_RESPONSES]);
  fields.end();
  if (list.length === 0 || list.length > maxQuestions)
    throw malformed(`An OCSP request must name 1 to ${maxQuestions} certificates.`);
  const nonce = extensions.find(({ id }) => id === NONCE)?.value;
  if (nonce && nonce.length > MAX_NONCE_BYTES) throw malformed('The OCSP nonce is too long.');
  return { questions: list.map(readQuestion), nonce };
}

export const asksAbout = ({ hash, nameHash, keyHash }: Question, ca: Certificate): boolean =>
  hash !== undefined &&
  digest(hash, ca.publicKey.value).equals(keyHash) &&
  digest(hash, ca.subject.der).equals(nameHash);

function encodeStatus(status: CertStatus): Buffer {
  if (status === 'good') return der.implicit(0, der.NULL);
  if (status === 'unknown') return der.implicit(2, der.NULL);
  const reason = status.reason !== 'unspecified' && der.enumerated(REASON_CODES[status.reason]);
  return der.implicit(1, der.sequence(der.generalizedTime(status.revokedAt), der.explicit(0, reason)));
}

function encodeSingleResponse(
  question: Question,
  status: CertStatus,
  { thisUpdate, nextUpdate }: OcspAnswer,
): Buffer {
  // §4.4.5. The reason has a field of its own.
  const extensions =
    typeof status === 'string' ? [] : crlEntryExtensions({ ...status, reason: 'unspecified' });
  return der.sequence(
    question.der,
    encodeStatus(status),
    der.generalizedTime(thisUpdate),
    der.explicit(0, der.generalizedTime(nextUpdate)),
    der.explicit(1, encodeExtensions(extensions)),
  );
}

/** §4.2.1 */
export async function encodeOcspResponse(
  answer: OcspAnswer,
  signer: Signer,
  certificate: Certificate,
): Promise<Buffer> {
  const data = der.sequence(
    der.explicit(2, der.octetString(keyIdentifier(certificate.publicKey))),
    der.generalizedTime(answer.thisUpdate),
    der.sequenceOf(
      answer.statuses.map(([question, status]) => encodeSingleResponse(question, status, answer)),
    ),
    der.explicit(1, answer.nonce && encodeExtensions([extension(NONCE, answer.nonce)])),
  );
  const basic = der.sequence(
    data,
    signer.algorithmDer,
    der.bitString(await signer.sign(data)),
    der.explicit(0, der.sequence(certificate.der)),
  );
  return der.sequence(
    der.enumerated(RESPONSE_STATUS.successful),
    der.explicit(0, der.sequence(der.oid(BASIC_RESPONSE), der.octetString(basic))),
  );
}

/** §2.3 */
export const encodeOcspFailure = (failure: OcspFailure): Buffer =>
  der.sequence(der.enumerated(RESPONSE_STATUS[failure]));
