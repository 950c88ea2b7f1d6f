import { Injectable } from '@nestjs/common';
import { Transactions, type Confirmation } from '../../../../src/enrollment/transactions.js';
import { readAlgorithm } from '../../../../src/pki/algorithm-identifier.js';
import { Asn1 } from '../../../../src/pki/asn1.js';
import * as der from '../../../../src/pki/der.js';
import { digest, secretsEqual } from '../../../../src/pki/digest.js';
import { signatureNamedBy } from '../../../../src/pki/signature-algorithm.js';
import { Tag } from '../../../../src/pki/tags.js';
import { Continuation, hasId, type CmpPart } from '../continuation.js';
import { BodyHandlers, type Answer, type VerifiedMessage } from '../exchange.js';
import { CmpRefusal, readStatus, Status } from '../status.js';

/** RFC 4210 §5.3.18: under the hash that the certificate's own signature uses. */
function certHashOf(certificate: Buffer): Buffer {
  const fields = Asn1.parse(certificate, 'certificate').fields('certificate');
  fields.next('content');
  return digest(signatureNamedBy(readAlgorithm(fields.next('signature algorithm'))).digest, certificate);
}

function readCertStatus(node: Asn1, parts: readonly CmpPart[]): Confirmation {
  const fields = node.fields('CertStatus');
  const hash = fields.next('certHash').octets('certHash');
  const id = fields.next('certReqId').bigint('certReqId');
  const statusInfo = fields.optional(Tag.sequence);
  const { status, text } = statusInfo ? readStatus(statusInfo) : { status: Status.accepted, text: '' };
  const part = parts.find((candidate) => hasId(candidate, id));
  if (!part?.certificate || !secretsEqual(hash, certHashOf(part.certificate.der))) {
    throw new CmpRefusal(
      'unknown-certificate',
      'badCertId',
      'The certHash and certReqId match no certificate of this transaction.',
    );
  }
  return { part, accepted: status === Status.accepted || status === Status.grantedWithMods, note: text };
}

const pkiconf = (summary: string, profile?: string): Answer => ({
  type: 'pkiconf',
  content: der.NULL,
  status: 'done',
  summary,
  profile,
});

/** certConf, and the error message with which a client gives up. */
@Injectable()
export class ConfirmationHandler {
  constructor(
    handlers: BodyHandlers,
    private readonly continuation: Continuation,
    private readonly transactions: Transactions,
  ) {
    handlers.add(['certConf'], (message) => this.confirm(message));
    handlers.add(['error'], (message) => this.abandon(message));
  }

  private async confirm(message: VerifiedMessage): Promise<Answer> {
    const { parts, answeredAt } = await this.continuation.require(message);
    const items = message.content.items('certConf body');
    if (items.length > parts.length)
      throw new CmpRefusal(
        'malformed',
        'badCertId',
        'The certConf names more certificates than the transaction has.',
      );
    const stated = items.map((node) => readCertStatus(node, parts));
    // §5.3.18: leaving out a certificate that was supplied rejects it.
    const omitted = parts
      .filter(
        (part) => part.certificate?.status === 'unconfirmed' && part.certificate.createdAt <= answeredAt,
      )
      .filter((part) => !stated.some((confirmation) => confirmation.part === part))
      .map((part) => ({ part, accepted: false }));
    const confirmations = [...stated, ...omitted];
    await this.transactions.confirm(message.sender.requester, confirmations);
    const sentences = confirmations.map(
      ({ part, accepted }) =>
        `The certificate ${part.certificate?.serial ?? ''} is ${accepted ? 'confirmed' : 'rejected and revoked'}.`,
    );
    return pkiconf(sentences.join(' ') || 'There was nothing to confirm.', parts[0]?.profile);
  }

  /** §5.3.21 */
  private async abandon(message: VerifiedMessage): Promise<Answer> {
    const { text } = readStatus(message.content.fields('error body').next('status'));
    const parts = (await this.continuation.find(message))?.parts ?? [];
    if (parts.length > 0) await this.transactions.abandon(message.sender.requester, parts, text);
    return pkiconf('The client ended the transaction.', parts[0]?.profile);
  }
}
