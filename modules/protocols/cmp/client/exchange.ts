// One message to a CMP server, and its verified answer.
import { randomBytes } from 'node:crypto';
import { NoAnswer, transfer, type HttpTarget } from '#dispatch/client/http.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import { sha256 } from '#pki/crypto/digest.js';
import { attempt, PkiError } from '#pki/errors.js';
import { readCertificate, type Certificate } from '#pki/x509/certificate.js';
import { directoryName } from '#pki/x509/general-name.js';
import { EMPTY_NAME, type Name } from '#pki/x509/name.js';
import { formatSerial } from '#pki/x509/serial.js';
import { encodeMessage } from '../format/message-builder.js';
import { MEDIA_TYPE, readEnvelope, type BodyType, type Envelope } from '../format/message.js';
import { Status } from '../format/status.js';
import { certificateIn, statusIn } from './claims.js';
import { ClaimedRefusal, describeStatus, ServerRefusal } from './errors.js';
import { protectionProblem, protectorFor, type Credential } from './protection.js';

const NONCE_BYTES = 16;
const MAX_EXTRA_CERTS = 20;
const MAX_NODES = 10_000_000;

export interface CmpServer extends HttpTarget {
  readonly credential: Credential;
  /** The CA's name, where it is known. */
  readonly recipient?: Name;
  /** Takes an unprotected refusal of a certificate for the server's, if it comes over verified TLS. */
  readonly believesRefusals?: boolean;
  /** Carries a message some other way than by HTTP to `url`. */
  readonly carry?: (message: Buffer) => Promise<{ status: number; body: Buffer }>;
}

/** All that the next message of a transaction needs. The same value and body give the same protected bytes. */
export interface Transaction {
  readonly id: Buffer;
  readonly senderNonce: Buffer;
  readonly recipNonce?: Buffer;
}

interface Request {
  readonly type: BodyType;
  readonly content: Buffer;
  readonly expected: readonly BodyType[];
}

export interface Answer {
  readonly envelope: Envelope;
  readonly type: BodyType;
  readonly content: Asn1;
  readonly extraCerts: readonly Certificate[];
  readonly next: Transaction;
}

/** `seed` is 32 bytes that nobody else can predict. */
export const newTransaction = (seed: Buffer = randomBytes(2 * NONCE_BYTES)): Transaction => ({
  id: seed.subarray(0, NONCE_BYTES),
  senderNonce: seed.subarray(NONCE_BYTES),
});

/** RFC 4210 §5.1. There is no messageTime, since the message may be sent again days later. */
function encodeRequest(
  server: CmpServer,
  { id, senderNonce, recipNonce }: Transaction,
  request: Request,
): Promise<Buffer> {
  const { sender, senderKid, algorithm, extraCerts, protect } = protectorFor(server.credential, senderNonce);
  const header = {
    pvno: 2,
    sender: directoryName(sender).der,
    recipient: directoryName(server.recipient ?? EMPTY_NAME).der,
    protectionAlg: algorithm,
    senderKid,
    transactionId: id,
    senderNonce,
    recipNonce,
  };
  return encodeMessage(header, request, protect, extraCerts);
}

/** Only a request for a certificate may end on the word of TLS. The client can ask again, but a revocation would be lost. */
function isVouchedForByTls(envelope: Envelope, server: CmpServer, { type }: Request): boolean {
  const isOverTls = !server.carry && new URL(server.url).protocol === 'https:';
  const isEnrollment = ['ir', 'cr', 'kur', 'pollReq'].includes(type);
  return server.believesRefusals === true && isOverTls && isEnrollment && !envelope.protection;
}

/** RFC 4210 §5.1.1 */
function bindingProblem({ header }: Envelope, { id, senderNonce }: Transaction): string | undefined {
  if (!header.transactionId?.equals(id)) return 'it belongs to another transaction';
  return header.recipNonce?.equals(senderNonce)
    ? undefined
    : "its recipNonce is not the request's senderNonce";
}

async function verify(
  envelope: Envelope,
  server: CmpServer,
  request: Request,
  sent: Transaction,
  now: Date,
): Promise<Answer> {
  const extraCerts = envelope.extraCerts
    .slice(0, MAX_EXTRA_CERTS)
    .flatMap((node) => attempt(() => readCertificate(node)) ?? []);
  const unbound = bindingProblem(envelope, sent);
  const problem = (await protectionProblem(envelope, extraCerts, server, now)) ?? unbound;
  const isError = envelope.body().type === 'error';
  if (problem) {
    const claim = attempt(() => statusIn(envelope));
    const isRefusal = claim?.status === Status.rejection;
    if (isRefusal && !unbound && isVouchedForByTls(envelope, server, request)) throw new ServerRefusal(claim);
    if (claim && (isRefusal || isError)) throw new ClaimedRefusal(problem, claim);
    // A CA that keeps no transactions has issued it for good, and its operator must be able to find it.
    const serial = attempt(() => certificateIn(envelope))?.serial;
    const held =
      serial === undefined ? '' : ` It holds a certificate with the serial number ${formatSerial(serial)}.`;
    throw new NoAnswer(`The answer is not believed: ${problem}.${held}`);
  }
  const error = isError ? statusIn(envelope) : undefined;
  if (error?.status === Status.waiting)
    throw new NoAnswer(`The server says to wait: ${describeStatus(error)}`);
  if (error) throw new ServerRefusal(error);
  const recipNonce = envelope.header.senderNonce;
  const senderNonce = sha256(Buffer.concat([sent.senderNonce, recipNonce ?? sent.id])).subarray(
    0,
    NONCE_BYTES,
  );
  return { envelope, ...envelope.body(), extraCerts, next: { id: sent.id, senderNonce, recipNonce } };
}

/** Throws NoAnswer or ServerRefusal. `read` sees only an answer whose protection and nonces are right. */
export async function exchange<Result>(
  server: CmpServer,
  transaction: Transaction,
  request: Request,
  now: Date,
  read: (answer: Answer) => Result,
): Promise<Result> {
  const message = await encodeRequest(server, transaction, request);
  const { status, body } = await (server.carry?.(message) ??
    transfer(server, { body: message, mediaType: MEDIA_TYPE }));
  // An error message may come under any HTTP status.
  const envelope = attempt(() => readEnvelope(Asn1.parse(body, 'answer', { maxNodes: MAX_NODES })));
  if (!envelope) {
    const suspects = server.proxy === undefined ? 'the URL' : 'the URL and the proxy';
    throw new NoAnswer(`The answer, with HTTP status ${status}, is not a CMP message. Check ${suspects}.`);
  }
  try {
    const answer = await verify(envelope, server, request, transaction, now);
    if (!request.expected.includes(answer.type))
      throw new NoAnswer(`The answer to ${request.type} is ${answer.type}.`);
    return read(answer);
  } catch (error) {
    throw error instanceof PkiError ? new NoAnswer(`The answer cannot be read. ${error.message}`) : error;
  }
}
