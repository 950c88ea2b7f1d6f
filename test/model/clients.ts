// How each protocol puts a step into a message, and what its answer says.
import { createHash, createHmac, randomBytes, randomUUID } from 'node:crypto';
import { PKI_DATA } from '#modules/protocols/cmc/format/identifiers.js';
import type { BodyType } from '#modules/protocols/cmp/format/message.js';
import { buildPemRequest } from '#modules/protocols/pem/format/message-builder.js';
import * as der from '#pki/asn1/der.js';
import { buildAuthenticatedData } from '#pki/cms/authenticated-data.js';
import { ContentType } from '#pki/cms/content-info.js';
import { CrmfControl, encodeCertId } from '#pki/crmf/crmf.js';
import { encodeDigestAlgorithm } from '#pki/crypto/digest.js';
import { PASSWORD_BASED_MAC } from '#pki/crypto/password-mac.js';
import { createSigner } from '#pki/crypto/signature.js';
import { PkiError } from '#pki/errors.js';
import { crlEntryExtensions } from '#pki/x509/crl-builder.js';
import { encodeExtensions } from '#pki/x509/extension-builder.js';
import { EMPTY_NAME } from '#pki/x509/name.js';
import { REASON_CODES } from '#pki/x509/revocation-reason.js';
import * as cmc from '../support/cmc-messages.js';
import { newEcKey, NO_KEY, protocolEncrKey } from '../support/cmp-crypto.js';
import * as cmp from '../support/cmp-messages.js';
import { fieldsIn } from '../support/pem-messages.js';
import type { TestGateway } from '../support/test-gateway.js';
import type { Belongings } from './belongings.js';
import { certReqMsg, encodeSubject, pkcs10, proverOf } from './requests.js';
import type * as t from './terms.js';
import { Violation } from './violation.js';

export type Sendable = Extract<t.Step, { by: t.Requester }>;

export interface Answer {
  outcome: t.Outcome;
  text?: string;
  /** Holds the certificate, if one is handed over. */
  bytes?: Buffer;
}

const CA_CERTS = '1.3.6.1.5.5.7.4.17';
const HMAC_MD5 = '1.3.6.1.5.5.8.1.1';

const reasonOf = (step: t.Revoke) =>
  step.reason ?? (step.do === 'hold' ? 'certificateHold' : 'removeFromCRL');

/** RFC 4211 §4.4 */
function md5Mac(secret: string) {
  const salt = randomBytes(16);
  let key = Buffer.concat([Buffer.from(secret), salt]);
  for (let round = 0; round < 100; round++) key = createHash('md5').update(key).digest();
  const parameters = [der.octetString(salt), encodeDigestAlgorithm('md5'), der.integer(100)];
  return {
    algorithmDer: cmp.typeAndValue(
      PASSWORD_BASED_MAC,
      der.sequence(...parameters, cmp.typeAndValue(HMAC_MD5)),
    ),
    sign: async (data: Buffer) => createHmac('md5', key).update(data).digest(),
  };
}

export class Clients {
  private readonly sent = new Map<t.Message, Buffer>();
  /** What a confirmation takes from the answer before it. */
  private readonly transactions = new Map<t.Message, { type: BodyType; next: cmp.MessageOptions }>();

  constructor(
    private readonly gateway: TestGateway,
    private readonly belongings: Belongings,
  ) {}

  /** A step that was sent before is sent again, byte for byte. */
  async send(step: Sendable): Promise<Answer> {
    if (!this.sent.has(step)) this.sent.set(step, await this.build(step));
    const address = 'address' in step && step.address ? `/${step.address.id}` : '';
    const { status, type, body } = await this.gateway.post(`/enroll${address}`, this.sent.get(step));
    if (status >= 500 || status === 429) throw new Error(`HTTP ${status}: ${body}`);
    try {
      return this.read(step, status, type, body);
    } catch (error) {
      throw error instanceof PkiError ? new Violation('what is signed can be read', error.message) : error;
    }
  }

  private read(step: Sendable, status: number, type: string, body: Buffer): Answer {
    if (type === 'application/pkixcmp') return this.readCmp(step, body);
    if (type.startsWith('application/pkcs7-mime')) {
      const { statuses, text } = cmc.readAnswer(body);
      const said = (...words: string[]) => statuses.some(({ status }) => words.includes(status));
      const outcome = said('failed', 'noSupport') ? 'refused' : said('pending') ? 'waits' : 'done';
      return { outcome, text, bytes: body };
    }
    if (status !== 200) return { outcome: status === 202 ? 'waits' : 'refused', text: String(body) };
    return { outcome: 'done', bytes: fieldsIn(body, 'Originator-Certificate')[0] };
  }

  private readCmp(step: Sendable, bytes: Buffer): Answer {
    const { type, content, status, text, next } = cmp.readAnswer(bytes);
    if (type === 'nested') return this.readCmp(step, content.children[0].bytes);
    const outcome = status === 2 ? 'refused' : status === 3 ? 'waits' : 'done';
    if (outcome === 'done') this.transactions.set(step, { type, next });
    return { outcome, text, bytes };
  }

  private async build(step: Sendable): Promise<Buffer> {
    const { belongings } = this;
    const ask = step as t.Ask;
    const secret = belongings.secret(step)?.secret;
    switch (step.protocol) {
      case 'cmp':
      case 'mailtrust': {
        const message = await this.cmp(step);
        if (!step.via) return message;
        return cmp.cmpMessage('nested', der.sequence(message), this.protection({ by: step.via }));
      }
      case 'cmc': {
        const message = await this.cmc(step, await this.cmcParts(ask));
        return step.via ? this.cmc({ by: step.via }, { contents: { 5: message } }) : message;
      }
      case 'crmf':
        return der.sequence(await certReqMsg(ask, belongings, secret));
      case 'pkcs10': {
        const [request, signatory] = [await pkcs10(ask, belongings, secret), belongings.signatory(step)];
        return signatory ? cmc.signed(ContentType.data, request, signatory) : request;
      }
      case 'pem': {
        const subject = { ...EMPTY_NAME, der: encodeSubject(ask.subject) };
        return buildPemRequest({ subject, signer: proverOf(ask, belongings, 'md5'), text: randomUUID() });
      }
    }
  }

  private protection(message: t.Message): cmp.MessageOptions {
    const [token, signatory] = [this.belongings.secret(message), this.belongings.signatory(message)];
    const pvno = message.protocol === 'mailtrust' ? 1 : 2;
    if (!signatory) return { pvno, token, ...(message.usesMd5 && { signer: md5Mac(token.secret) }) };
    const { key, certificate } = signatory;
    return {
      pvno,
      signer: createSigner(key, message.usesMd5 ? 'md5' : undefined),
      extraCerts: [certificate.der],
    };
  }

  private async cmp(step: Sendable) {
    const { certificates } = this.belongings;
    const options = this.protection(step);
    const isMailTrust = step.protocol === 'mailtrust';
    switch (step.do) {
      case 'enroll':
      case 'renew': {
        const request = await certReqMsg(step, this.belongings);
        const generalInfo = isMailTrust ? [] : [cmp.IMPLICIT_CONFIRM];
        return cmp.cmpMessage(this.bodyType(step), der.sequence(request), { ...options, generalInfo });
      }
      case 'confirm': {
        const { type, next } = this.transactions.get(step.target.request);
        const granted = der.sequence(der.sequence(der.integer(0), der.sequence(der.integer(0))));
        const content = isMailTrust ? granted : cmp.certStatus(certificates.get(step.target).der);
        return cmp.cmpMessage(isMailTrust ? type : 'certConf', der.sequence(content), {
          ...options,
          ...next,
        });
      }
      case 'recover': {
        const named = cmp.typeAndValue(CrmfControl.oldCertId, encodeCertId(certificates.get(step.target)));
        const controls = [named, protocolEncrKey(newEcKey())];
        return cmp.request('krr', options, { ...NO_KEY, subject: null, controls });
      }
      case 'inquire':
        return cmp.cmpMessage('genm', der.sequence(cmp.typeAndValue(CA_CERTS)), options);
      default: {
        const { target, described } = step as t.Revoke;
        const [named, other] = [certificates.get(target), certificates.get(described)];
        const template = der.sequence(
          described !== target && der.implicit(1, der.integer(named.serial)),
          der.explicit(3, named.issuer.der),
          other && der.explicit(5, other.subject.der),
          other && der.implicit(6, other.publicKey.der),
        );
        const extensions = encodeExtensions(crlEntryExtensions({ reason: reasonOf(step as t.Revoke) }));
        return cmp.cmpMessage('rr', der.sequence(der.sequence(template, extensions)), options);
      }
    }
  }

  /** MailTrusT renews with a cr where the line has had the key before. */
  private bodyType(ask: t.Ask): BodyType {
    if (ask.do === 'enroll') return ask.by.kind === 'certificate' ? 'cr' : 'ir';
    const hasKey = (one: t.Certificate | t.External) =>
      'line' in one && one.line === ask.old.line && one.key === ask.key;
    return ask.protocol === 'mailtrust' && [...this.belongings.certificates.keys()].some(hasKey)
      ? 'cr'
      : 'kur';
  }

  private async cmcParts(step: t.Ask | t.Revoke): Promise<cmc.Parts> {
    if (!('target' in step))
      return {
        requests: [der.implicit(1, await certReqMsg(step, this.belongings))],
      };
    const { issuer, serial } = this.belongings.certificates.get(step.target);
    const secret = step.by.kind === 'secret' && Buffer.from(this.belongings.secret(step).secret);
    const fields = [issuer.der, der.integer(serial), der.enumerated(REASON_CODES[reasonOf(step)])];
    return { controls: [['revokeRequest', der.sequence(...fields, secret && der.octetString(secret))]] };
  }

  private async cmc(message: t.Message, parts: cmc.Parts) {
    const controls = [cmc.nonce(), ...(parts.controls ?? [])];
    if (message.by.kind !== 'token')
      return cmc.fullRequest({ ...parts, controls }, this.belongings.signatory(message) ?? {});
    const { ref, secret } = this.belongings.secret(message);
    controls.push(['identification', der.utf8String(ref)]);
    return buildAuthenticatedData(PKI_DATA, cmc.pkiData({ ...parts, controls }), Buffer.from(ref + secret));
  }
}
