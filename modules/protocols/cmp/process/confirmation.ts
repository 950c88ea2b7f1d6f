import { Injectable } from '@nestjs/common';
import { Transactions, type Confirmation } from '#enrollment/transactions.js';
import { readAlgorithm } from '#pki/asn1/algorithm-identifier.js';
import type { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { Tag } from '#pki/asn1/tags.js';
import { digest, digestNamedBy, secretsEqual } from '#pki/crypto/digest.js';
import { CmpRefusal } from '../answer/failure.js';
import { certHashOf } from '../format/message-builder.js';
import { isAcceptance, readStatus, Status } from '../format/status.js';
import { Continuation, type OpenTransaction } from '../transaction/continuation.js';
import { hasId, RESPONSE_TYPES, type CmpPart } from '../transaction/parts.js';
import { BodyHandlers, notARequest, type Answer, type VerifiedMessage } from './exchange.js';

const noSuchCertificate = (fields: string): CmpRefusal =>
  new CmpRefusal(
    'unknown-certificate',
    'badCertId',
    `No certificate of this transaction has that ${fields}.`,
  );

/** RFC 4210 §5.3.18, with the hashAlg of RFC 9810. */
function readCertStatus(node: Asn1, parts: readonly CmpPart[]): Confirmation {
  const fields = node.fields('CertStatus');
  const hash = fields.next('certHash').octets('certHash');
  const id = fields.next('certReqId').bigint('certReqId');
  const statusInfo = fields.optional(Tag.sequence);
  const hashAlg = fields.explicit(0);
  const { status, text } = statusInfo ? readStatus(statusInfo) : { status: Status.accepted, text: '' };
  const hashName = hashAlg && digestNamedBy(readAlgorithm(hashAlg));
  const hashOf = (certificate: Buffer): Buffer =>
    hashName ? digest(hashName, certificate) : certHashOf(certificate);
  const part = parts.find(
    (candidate) =>
      hasId(candidate, id) && candidate.certificate && secretsEqual(hash, hashOf(candidate.certificate.der)),
  );
  if (!part) throw noSuchCertificate('certHash and certReqId');
  if (hashName) part.checkAlgorithms([hashName]);
  return { part, accepted: isAcceptance(status), note: text };
}

/** MailTrusT v2 §4.3.3: a CertResponse with only its id and status. */
function readCertResponse(node: Asn1, parts: readonly CmpPart[]): Confirmation {
  const fields = node.fields('CertResponse');
  const id = fields.next('certReqId').bigint('certReqId');
  const { status, text } = readStatus(fields.next('status'));
  const part = parts.find((candidate) => hasId(candidate, id) && candidate.certificate);
  if (!part) throw noSuchCertificate('certReqId');
  return { part, accepted: isAcceptance(status), note: text };
}

function readEach(
  items: readonly Asn1[],
  parts: readonly CmpPart[],
  read: (node: Asn1, parts: readonly CmpPart[]) => Confirmation,
): Confirmation[] {
  if (items.length > parts.length)
    throw new CmpRefusal(
      'malformed',
      'badCertId',
      'The confirmation names more certificates than the transaction has.',
    );
  return items.map((node) => read(node, parts));
}

/** Those that the answer held to which the client replies. */
const suppliedIn = ({ parts, answeredAt }: OpenTransaction): CmpPart[] =>
  parts.filter(({ certificate }) => certificate && certificate.createdAt <= answeredAt);

/** RFC 2510 §3.2.8: without a certHash, only the session key shows that the certificate was decrypted. */
function checkPossession({ sender }: VerifiedMessage, confirmations: readonly Confirmation[]): void {
  if (
    sender.hasSessionKeys ||
    !confirmations.some(({ part, accepted }) => accepted && part.certificate?.concealed)
  )
    return;
  throw new CmpRefusal(
    'possession-failed',
    'badPOP',
    'An encrypted certificate is confirmed by its certHash, or in version 1 by a MAC under its session key.',
  );
}

const pkiconf = ({ dialect }: VerifiedMessage, summary: string, transaction?: OpenTransaction): Answer => ({
  type: 'pkiconf',
  content: der.NULL,
  status: 'done',
  isFinal: dialect.confirmsByProtection,
  summary,
  profile: transaction?.parts[0]?.profile,
  // RFC 4210 §5.3.22: the client goes on to poll for what still waits.
  opening: transaction?.opening,
});

/** Every form of confirmation, and the error message with which a client gives up. */
@Injectable()
export class ConfirmationHandler {
  constructor(
    handlers: BodyHandlers,
    private readonly continuation: Continuation,
    private readonly transactions: Transactions,
  ) {
    handlers.add(['certConf'], (message) => this.confirmByHash(message));
    handlers.add(['pkiconf'], (message) => this.confirmAll(message));
    handlers.add(['ip', 'cp', 'kup'], (message) => this.confirmByResponse(message));
    handlers.add(['error'], (message) => this.abandon(message));
  }

  private async confirmByHash(message: VerifiedMessage): Promise<Answer> {
    const transaction = await this.continuation.require(message);
    const stated = readEach(message.content.items('certConf body'), transaction.parts, readCertStatus);
    return this.settle(message, transaction, stated);
  }

  /** RFC 2510 §3.3.17, RFC 4210 §5.3.17 */
  private async confirmAll(message: VerifiedMessage): Promise<Answer> {
    const transaction = await this.continuation.require(message);
    const stated = suppliedIn(transaction).map((part) => ({ part, accepted: true }));
    checkPossession(message, stated);
    return this.settle(message, transaction, stated);
  }

  private async confirmByResponse(message: VerifiedMessage): Promise<Answer> {
    const { type, content, dialect } = message;
    if (!dialect.confirmsByProtection) throw notARequest(type);
    const transaction = await this.continuation.require(message);
    if (transaction.parts.some(({ state }) => RESPONSE_TYPES[state.request] !== type))
      throw new CmpRefusal(
        'unsupported',
        'badRequest',
        `The answer in this transaction was no ${type}. Confirm with the body type of that answer.`,
      );
    const fields = content.fields('CertRepMessage');
    fields.tagged(1);
    const stated = readEach(
      fields.next('response').items('response list'),
      transaction.parts,
      readCertResponse,
    );
    checkPossession(message, stated);
    return this.settle(message, transaction, stated);
  }

  private async settle(
    message: VerifiedMessage,
    transaction: OpenTransaction,
    stated: readonly Confirmation[],
  ): Promise<Answer> {
    // RFC 4210 §5.3.18: leaving out a certificate that was supplied rejects it.
    const omitted = suppliedIn(transaction)
      .filter(
        (part) => part.certificate?.status === 'unconfirmed' && !stated.some((other) => other.part === part),
      )
      .map((part) => ({ part, accepted: false }));
    const confirmations = [...stated, ...omitted];
    await this.transactions.confirm(message.sender.requester, confirmations);
    const sentences = confirmations.map(
      ({ part, accepted }) =>
        `The certificate ${part.certificate?.serial ?? ''} is ${accepted ? 'confirmed' : 'rejected and revoked'}.`,
    );
    return {
      ...pkiconf(message, sentences.join(' ') || 'There was nothing to confirm.', transaction),
      states: confirmations.map(({ part: { requestId }, accepted }) => ({
        requestId,
        state: accepted ? 'confirmed' : 'revoked',
      })),
    };
  }

  /** RFC 4210 §5.3.21 */
  private async abandon(message: VerifiedMessage): Promise<Answer> {
    const { text } = readStatus(message.content.fields('error body').next('status'));
    const transaction = await this.continuation.find(message);
    if (transaction) await this.transactions.abandon(message.sender.requester, transaction.parts, text);
    return pkiconf(message, 'The client ended the transaction.', transaction);
  }
}
