// A MailTrusT v2 participant, and the fields that all answers in the tables of its chapter 5 share.
import { randomBytes, verify } from 'node:crypto';
import { expect } from 'vitest';
import type { BodyType } from '#modules/protocols/cmp/format/message.js';
import * as der from '#pki/asn1/der.js';
import { createSigner } from '#pki/crypto/signature.js';
import { decodeCertificate, type Certificate } from '#pki/x509/certificate.js';
import { formatName } from '#pki/x509/name.js';
import { keyOf, newRsaKey } from './cmp-crypto.js';
import { cmpMessage, request, sendCmp, type MessageOptions, type RequestOptions } from './cmp-messages.js';
import type { TestGateway } from './test-gateway.js';

export const GRANTED = 0;
export const REJECTION = 2;

export function mailTrust(gateway: TestGateway) {
  const ca = async () => decodeCertificate((await gateway.request('/ca/legacy.crt')).body);

  /** Sends a first message with the header fields that every table asks for. */
  async function open(build: (options: MessageOptions) => Promise<Buffer>, options: MessageOptions) {
    const recipient = der.explicit(4, (await ca()).subject.der);
    const sent = {
      pvno: 1,
      recipient,
      transactionId: randomBytes(8),
      senderNonce: randomBytes(16),
      ...options,
    };
    return { sent, ...(await sendCmp(gateway, build(sent), '/cmp/mailtrust')) };
  }
  type Answer = Awaited<ReturnType<typeof open>>;

  const ask = (type: BodyType, options: MessageOptions, ...requests: RequestOptions[]) =>
    open((sent) => request(type, sent, ...requests), options);

  /** Tables 6, 9, 12 and 15: the answer's body type, the request's senderNonce, and no certificate. */
  function confirm({ type, sent, next }: Answer, options: MessageOptions, status = GRANTED, id = 0) {
    const body = der.sequence(der.sequence(der.sequence(der.integer(id), der.sequence(der.integer(status)))));
    const { pvno, recipient, senderNonce } = sent;
    return sendCmp(
      gateway,
      cmpMessage(type, body, { pvno, recipient, senderNonce, ...next, ...options }),
      '/cmp/mailtrust',
    );
  }

  /** Tables 5, 8, 11, 14 and 17 */
  async function expectHeader({ header, envelope, sent }: Answer, to: { name?: string; ref?: string }) {
    const authority = await ca();
    expect(header).toMatchObject({
      pvno: 1,
      sender: { name: { der: authority.subject.der } },
      protectionAlg: { oid: '1.2.840.113549.1.1.5' },
      recipKid: to.ref === undefined ? undefined : Buffer.from(to.ref),
      transactionId: sent.transactionId,
      recipNonce: sent.senderNonce,
      generalInfo: [],
    });
    expect(formatName(header.recipient.name!)).toBe(to.name ?? '');
    expect(header.senderNonce).toHaveLength(16);
    expect(verify('sha1', envelope.protectedPart, keyOf(authority), envelope.protection!)).toBe(true);
  }

  /** No extraCerts, which MailTrusT need not support. */
  const signedWith = (key, { subject }: Certificate) => ({
    sender: formatName(subject),
    signer: createSigner(key, 'sha1'),
  });
  const register = (subject?: string) => gateway.token({ profile: 'mailtrust', subject });

  async function participant(subject: string) {
    const token = await register(subject);
    const key = newRsaKey(1024);
    const answer = await ask('ir', { token }, { subject, signer: createSigner(key, 'sha1') });
    const certificate = answer.certificate!;
    const signed = signedWith(key, certificate);
    await confirm(answer, signed);
    return { token, key, certificate, signed };
  }

  return { ca, open, ask, confirm, expectHeader, signedWith, register, participant };
}
