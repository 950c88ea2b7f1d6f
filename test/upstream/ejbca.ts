import { randomBytes, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';
import { readEnvelope, type BodyType } from '#modules/protocols/cmp/format/message.js';
import { encodeStatus, Status, type Failure } from '#modules/protocols/cmp/format/status.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { readCertReqMsg, readCertTemplate } from '#pki/crmf/crmf.js';
import { importPrivateKey } from '#pki/crypto/key-generation.js';
import { createSigner, type Signer } from '#pki/crypto/signature.js';
import { readObjects } from '#pki/files/input.js';
import { buildCertificate, type CertificateContent } from '#pki/x509/certificate-builder.js';
import { decodeCertificate, type Certificate } from '#pki/x509/certificate.js';
import { buildCrl, encodeCrlEntry } from '#pki/x509/crl-builder.js';
import { crlDistributionPoint, extension } from '#pki/x509/extension-builder.js';
import { ExtensionId, extensionValue, readExtensions } from '#pki/x509/extensions.js';
import { formatName } from '#pki/x509/name.js';
import { reasonWithCode, type RevocationReason } from '#pki/x509/revocation-reason.js';
import { DAY, later, MINUTE } from '#runtime/clock.js';
import { cmpMessage } from '../support/cmp-messages.js';
import type { Workspace } from '../support/workspace.js';

export interface Identity {
  readonly key: string;
  readonly cert: string;
  readonly certificate: Certificate;
  readonly signer: Signer;
}

/** A CA certificate that is also good for a TLS server on loopback. */
export async function newIdentity(work: Workspace, name: string, issuer?: Identity): Promise<Identity> {
  const [key, cert] = [await work.key(), work.fresh('pem')];
  await work.openssl(
    ...['req', '-x509', '-config', work.write(''), '-subj', `/CN=${name}`, '-key', key, '-out', cert],
    ...['-addext', 'basicConstraints=critical,CA:TRUE', '-addext', 'subjectAltName=IP:127.0.0.1'],
    ...(issuer ? ['-CA', issuer.cert, '-CAkey', issuer.key] : []),
  );
  const certificate = decodeCertificate(new X509Certificate(work.read(cert)).raw);
  const signer = createSigner(importPrivateKey(readObjects(work.read(key))[0].bytes));
  return { key, cert, certificate, signer };
}

export interface Body {
  readonly type: BodyType;
  readonly content: Buffer;
  /** Null for an answer without protection. */
  readonly signedBy?: Identity | null;
  readonly recipNonce?: Buffer;
}

export const refusal = (type: 'ip' | 'rp' | 'error', failure: Failure, text = 'Refused'): Body => {
  const status = encodeStatus(Status.rejection, text, [failure]);
  const entry = type === 'ip' ? der.sequence(der.integer(0), status) : status;
  return { type, content: der.sequence(type === 'error' ? status : der.sequence(entry)) };
};

export const unprotected = (body: Body): Body => ({ ...body, signedBy: null });

/**
 * Stands in for EJBCA in RA mode with signed answers, as its CrmfMessageHandler, ConfirmationMessageHandler and
 * RevocationMessageHandler have it. It keeps no transactions, and does not check the requests' protection.
 */
export class Ejbca {
  url = '';
  /** The type of each message, or `crl`, and the address that it came from. */
  readonly seen: { type: string; from: string }[] = [];
  readonly issued: { serial: bigint; reason?: RevocationReason }[] = [];
  /** What its certificate profile makes of a request. */
  changes: Partial<CertificateContent & { serial: bigint; signer: Signer }> = {};
  /** Gives another answer than the usual one. Null drops the connection. */
  intercept?: (type: string, usual: () => Promise<Body>) => Promise<Body | null> | Body | null;
  private crlNumber = 0;

  constructor(private readonly ca: Identity) {}

  get types() {
    return this.seen.map(({ type }) => type).filter((type) => type !== 'crl' && type !== 'genm');
  }

  get reasons() {
    return this.issued.map(({ reason }) => reason);
  }

  /** Until the test ends. */
  async start(tls?: { key: Buffer; cert: Buffer }) {
    const serve = (request, response) => this.serve(request, response);
    const server = tls ? createTlsServer(tls, serve) : createServer(serve);
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => server.close().closeAllConnections());
    this.url = `${tls ? 'https' : 'http'}://127.0.0.1:${(server.address() as AddressInfo).port}/`;
    return this;
  }

  private async serve(request: IncomingMessage, response: ServerResponse) {
    const from = request.socket.remoteAddress!;
    if (request.method === 'GET') {
      this.seen.push({ type: 'crl', from });
      return response.end(await this.crl());
    }
    const envelope = readEnvelope(Asn1.parse(await buffer(request), 'request'));
    const { type, content } = envelope.body();
    this.seen.push({ type, from });
    const usual = async () => this.answer(type, content);
    const body = await (this.intercept ? this.intercept(type, usual) : usual());
    if (!body) return response.destroy();
    const { signedBy = this.ca, recipNonce = envelope.header.senderNonce } = body;
    const options = {
      sender: formatName((signedBy ?? this.ca).certificate.subject),
      transactionId: envelope.header.transactionId,
      recipNonce,
      signer: signedBy?.signer,
      extraCerts: signedBy ? [signedBy.certificate.der] : [],
    };
    response.end(await cmpMessage(body.type, body.content, options));
  }

  private answer(type: BodyType, content: Asn1): Promise<Body> | Body {
    if (type === 'ir' || type === 'cr') return this.issue(content, type === 'ir' ? 'ip' : 'cp');
    if (type === 'rr') return this.revoke(content);
    if (type === 'certConf') return { type: 'pkiconf', content: der.NULL };
    return unprotected(refusal('error', 'badRequest', 'Can not handle message type'));
  }

  private async issue(content: Asn1, type: 'ip' | 'cp'): Promise<Body> {
    const { subject, publicKey } = readCertReqMsg(content.children[0]).template;
    const { serial, signer, ...fields } = {
      signer: this.ca.signer,
      serial: BigInt(`0x1${randomBytes(8).toString('hex')}`),
      ...{ version: 3 as const, subject: subject!, publicKey: publicKey! },
      ...{ notBefore: later(new Date(), -MINUTE), notAfter: later(new Date(), DAY) },
      extensions: [crlDistributionPoint(`${this.url}crl`)],
      ...this.changes,
    };
    this.issued.push({ serial });
    const certificate = await buildCertificate(fields, serial, this.ca.certificate.subject, signer);
    const pair = der.sequence(der.explicit(0, certificate));
    const entry = der.sequence(der.integer(0), encodeStatus(Status.accepted), pair);
    return { type, content: der.sequence(der.sequence(entry)) };
  }

  private revoke(content: Asn1): Body {
    const [template, details] = content.children[0].children;
    const code = details && extensionValue(readExtensions(details), ExtensionId.reasonCode);
    if (!code) return unprotected(refusal('error', 'incorrectData'));
    const known = this.issued.find(({ serial }) => serial === readCertTemplate(template).serial);
    if (!known) return refusal('rp', 'badCertId');
    if (known.reason) return refusal('rp', 'certRevoked');
    known.reason = reasonWithCode(code.bytes.at(-1)!);
    return { type: 'rp', content: der.sequence(der.sequence(encodeStatus(Status.accepted))) };
  }

  private crl() {
    const now = new Date();
    const entries = this.issued.flatMap(({ serial, reason }) =>
      reason ? [encodeCrlEntry({ serial, reason, revokedAt: now })] : [],
    );
    const extensions = [extension(ExtensionId.crlNumber, der.integer(++this.crlNumber))];
    const times = { thisUpdate: now, nextUpdate: later(now, DAY) };
    return buildCrl({ issuer: this.ca.certificate.subject, ...times, entries, extensions }, this.ca.signer);
  }
}
