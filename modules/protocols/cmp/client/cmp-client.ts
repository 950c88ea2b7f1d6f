import { checkIssued } from '#dispatch/client/trust.js';
import * as der from '#pki/asn1/der.js';
import { isPasswordMac } from '#pki/crypto/password-mac.js';
import { malformed } from '#pki/errors.js';
import { readCertificate, type Certificate } from '#pki/x509/certificate.js';
import { readCrl, type Crl } from '#pki/x509/crl.js';
import { Clock } from '#runtime/clock.js';
import { encodeInfo, InfoType, readInfos } from '../format/message.js';
import { isAcceptance, readStatus, Status } from '../format/status.js';
import { ServerRefusal } from './errors.js';
import { exchange, newTransaction, type Answer, type CmpServer, type Transaction } from './exchange.js';
import {
  CERT_REQ_ID,
  encodeCertConfirm,
  encodeCertReqMessages,
  encodePollRequest,
  encodeRevocationRequest,
  type CertificateOrder,
  type RevocationOrder,
} from './requests.js';

const RESPONSE_TYPES = { ir: 'ip', cr: 'cp', kur: 'kup' } as const;
/** revocationWarning and revocationNotification (RFC 4210 §5.2.3) */
const REVOCATION_NOTICES = [4, 5];

/** `next` is for the poll or the confirmation that must follow. */
export type Progress = { readonly next: Transaction } & (
  | { readonly kind: 'waiting'; readonly checkAfterSeconds: number }
  | {
      readonly kind: 'issued';
      readonly certificate: Certificate;
      /** From its issuer to the trust anchor. */
      readonly chain: readonly Certificate[];
      readonly confirmBy: Date | undefined;
    }
  /** The server did send it, but it must be rejected. `problem` follows the word "since". */
  | { readonly kind: 'unacceptable'; readonly certificate: Certificate; readonly problem: string }
);

/**
 * A CMP client over HTTP (RFC 4210, RFC 6712). Each call is one exchange and keeps no state, so that a
 * transaction can wait in a database. Every call throws NoAnswer or ServerRefusal where it fails.
 */
export class CmpClient {
  constructor(
    private readonly server: CmpServer,
    private readonly clock = new Clock(),
  ) {}

  /** Never asks for implicit confirmation: a certificate whose answer is lost is then revoked by its CA. */
  async request(order: CertificateOrder, transaction = newTransaction()): Promise<Progress> {
    const request = {
      type: order.type,
      content: await encodeCertReqMessages(order),
      expected: [RESPONSE_TYPES[order.type]],
    };
    return exchange(this.server, transaction, request, this.clock.now(), (answer) =>
      this.readResponse(answer, order),
    );
  }

  /** §5.3.22. Servers differ in the type of the final answer, so each is taken. */
  poll(order: CertificateOrder, transaction: Transaction): Promise<Progress> {
    const request = {
      type: 'pollReq',
      content: encodePollRequest(),
      expected: ['pollRep', 'ip', 'cp', 'kup'],
    } as const;
    return exchange(this.server, transaction, request, this.clock.now(), (answer): Progress => {
      if (answer.type !== 'pollRep') return this.readResponse(answer, order);
      const fields = answer.content.fields('pollRep').next('entry').fields('pollRep');
      fields.next('certReqId');
      return {
        kind: 'waiting',
        checkAfterSeconds: fields.next('checkAfter').number('checkAfter'),
        next: answer.next,
      };
    });
  }

  /** Accepts the certificate, or rejects it with these words. */
  confirm(certificate: Certificate, transaction: Transaction, rejection?: string): Promise<void> {
    const request = {
      type: 'certConf',
      content: encodeCertConfirm(certificate, rejection),
      expected: ['pkiconf'],
    } as const;
    return exchange(this.server, transaction, request, this.clock.now(), () => undefined);
  }

  revoke(order: RevocationOrder, transaction = newTransaction()): Promise<void> {
    const request = { type: 'rr', content: encodeRevocationRequest(order), expected: ['rp'] } as const;
    return exchange(this.server, transaction, request, this.clock.now(), ({ content }) => {
      const status = readStatus(content.fields('rp').next('status list').fields('rp').next('status'));
      if (!isAcceptance(status.status) && !REVOCATION_NOTICES.includes(status.status))
        throw new ServerRefusal(status);
    });
  }

  /** §5.3.19.6. The caller verifies the CRL's own signature. */
  currentCrl(): Promise<Crl | undefined> {
    const request = {
      type: 'genm',
      content: der.sequence(encodeInfo(InfoType.currentCrl)),
      expected: ['genp'],
    } as const;
    return exchange(this.server, newTransaction(), request, this.clock.now(), ({ content }) => {
      const value = readInfos(content).find(({ type }) => type === InfoType.currentCrl)?.value;
      return value && readCrl(value);
    });
  }

  /** §5.3.4 */
  private readResponse(
    { envelope: { header }, content, extraCerts, next }: Answer,
    order: CertificateOrder,
  ): Progress {
    const message = content.fields('CertRepMessage');
    const caPubs = message.explicit(1)?.items('caPubs').map(readCertificate) ?? [];
    const [response, ...others] = message.next('responses').items('responses');
    const fields = response?.fields('CertResponse');
    if (fields?.next('certReqId').number('certReqId') !== CERT_REQ_ID || others.length > 0)
      throw malformed('It does not answer the one request that was sent.');
    const status = readStatus(fields.next('status'));
    if (status.status === Status.waiting) return { kind: 'waiting', checkAfterSeconds: 0, next };
    if (!isAcceptance(status.status)) throw new ServerRefusal(status);
    const plain = fields.next('certificate').fields('CertifiedKeyPair').explicit(0);
    if (!plain) throw malformed('Its certificate is encrypted, which was not asked for.');

    const certificate = readCertificate(plain);
    // §5.3.2: a client without trust anchors may take them from caPubs, under a MAC alone.
    const isMaced = header.protectionAlg !== undefined && isPasswordMac(header.protectionAlg);
    const trusted = this.server.trusted.length === 0 && isMaced ? caPubs : this.server.trusted;
    const verdict = checkIssued(
      certificate,
      order.publicKey,
      [...extraCerts, ...caPubs],
      trusted,
      this.clock.now(),
    );
    if ('problem' in verdict) return { kind: 'unacceptable', certificate, problem: verdict.problem, next };
    const confirmBy = header.generalInfo
      .find(({ type }) => type === InfoType.confirmWaitTime)
      ?.value?.time('confirmWaitTime');
    return { kind: 'issued', certificate, chain: verdict.path.slice(1), confirmBy, next };
  }
}
