import { randomBytes } from 'node:crypto';
import type { BodyType } from '#modules/protocols/cmp/format/message.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { ContentType } from '#pki/cms/content-info.js';
import { CrmfControl, encodeCertId } from '#pki/crmf/crmf.js';
import {
  CIPHERS,
  encodeCipher,
  encryptContent,
  generateCipherKey,
  withRandomIv,
} from '#pki/crypto/cipher.js';
import { encodeDigestAlgorithm, sha256 } from '#pki/crypto/digest.js';
import { exportPrivateKey } from '#pki/crypto/key-generation.js';
import { encryptKey, PKCS1 } from '#pki/crypto/key-transport.js';
import { publicKeyOf } from '#pki/crypto/public-key.js';
import { createSigner } from '#pki/crypto/signature.js';
import { crlEntryExtensions } from '#pki/x509/crl-builder.js';
import { encodeExtensions } from '#pki/x509/extension-builder.js';
import { parseName } from '#pki/x509/name-parser.js';
import { bare, enveloped, pkcs10 } from '../support/cmc-messages.js';
import {
  cmpMessage,
  generalName,
  IMPLICIT_CONFIRM,
  passwordMac,
  readAnswer,
} from '../support/cmp-messages.js';
import { RSA_KEY } from '../support/pem-messages.js';
import { EXTENSIONS, SUBJECT, type Cast, type Recipe } from './cast.js';

const info = (number: number, value?: Buffer) => der.sequence(der.oid(`1.3.6.1.5.5.7.4.${number}`), value);
const control = (type: string, value: Buffer) => der.sequence(der.oid(type), value);
const list = (...fields: der.Part[]) => der.sequence(der.sequence(...fields));
const STATUS = der.sequence(der.integer(2), der.sequence(der.utf8String('no')), der.flags([2]));

/** RFC 4211 §6.4 */
function encryptedValue({ recipients }: Cast, value: Buffer) {
  const [cipher, key] = [withRandomIv(CIPHERS.tripleDes), generateCipherKey(CIPHERS.tripleDes)];
  const { algorithm, encryptedKey } = encryptKey(recipients[0].publicKey, key, PKCS1);
  return der.sequence(
    der.implicit(1, encodeCipher(cipher)),
    der.implicit(2, der.bitString(encryptedKey)),
    der.implicit(3, algorithm),
    der.bitString(encryptContent(cipher, key, value)),
  );
}

/** One CertReqMsg, with any kind of key, control and proof. */
export const certReqMsg =
  (cast: Cast): Recipe =>
  async (vary, pick) => {
    const key = pick([...cast.signingKeys, ...cast.signingKeys, ...cast.otherKeys, undefined]);
    const privateKey = () => vary(exportPrivateKey(key ?? RSA_KEY));
    const template = der.sequence(
      der.implicit(0, der.integer(2)),
      der.implicit(
        4,
        der.sequence(der.explicit(0, der.time(new Date())), der.explicit(1, der.time(new Date(2e12)))),
      ),
      der.explicit(5, parseName(SUBJECT).der),
      key && der.implicit(6, publicKeyOf(key).der),
      der.implicit(9, encodeExtensions(pick([EXTENSIONS, []]))),
    );
    const archiving = (encryptedKey: Buffer) =>
      control(CrmfControl.pkiArchiveOptions, der.explicit(0, encryptedKey));
    const extra = await pick([
      () => undefined,
      () => control(CrmfControl.regToken, der.utf8String(cast.token.secret)),
      () => control(CrmfControl.authenticator, der.utf8String('a passphrase')),
      () => control(CrmfControl.pkiPublicationInfo, der.sequence(der.integer(1), list(der.integer(0)))),
      () => control(CrmfControl.oldCertId, encodeCertId(cast.holder.certificate)),
      () => control(CrmfControl.pkiArchiveOptions, der.implicit(2, der.boolean(true))),
      () => archiving(encryptedValue(cast, privateKey())),
      async () =>
        archiving(
          der.implicit(0, bare(await enveloped(ContentType.data, privateKey(), pick(cast.recipients)))),
        ),
    ])();
    const sealing = !key && control(CrmfControl.protocolEncrKey, pick(cast.recipients).publicKey.der);
    const request = vary(
      der.sequence(der.integer(0), template, (extra || sealing) && der.sequence(extra, sealing)),
    );

    const signer = createSigner(cast.signingKeys.includes(key) ? key : RSA_KEY);
    const signing = async (input?: Buffer) =>
      der.implicit(
        1,
        der.sequence(
          input && der.implicit(0, input),
          signer.algorithmDer,
          der.bitString(await signer.sign(input ?? request)),
        ),
      );
    const mac = der.sequence(passwordMac('a').algorithmDer, der.bitString(randomBytes(20)));
    const proof = await pick([
      ...Array(6).fill(() => signing()),
      () =>
        signing(vary(der.sequence(pick([der.explicit(0, generalName(SUBJECT)), mac]), signer.publicKey.der))),
      () => pick([der.implicit(0, der.NULL), undefined]),
      () => der.explicit(pick([2, 3]), der.implicit(1, der.integer(pick([0, 1])))),
      () => der.explicit(3, pick([der.implicit(2, der.bitString(randomBytes(20))), der.implicit(3, mac)])),
      () => der.explicit(2, der.implicit(0, der.bitString(encryptedValue(cast, privateKey())))),
    ])();
    const pairs = control('1.3.6.1.5.5.7.5.2.1', der.utf8String('name?a%25b%mail?a@b%'));
    return vary(der.sequence(request, proof, pick([undefined, der.sequence(pairs)])));
  };

/** `last` gives the gateway's latest answer, so that a message can go on with a live transaction. */
export function cmpRecipes(cast: Cast, last: () => Buffer | undefined) {
  const { token, raToken, holder, victim } = cast;
  const signed = { signer: createSigner(holder.key), sender: SUBJECT, extraCerts: [holder.certificate.der] };
  const credentials = [{ token }, { token }, { token: raToken }, signed, {}];
  const unchanged = (part: Buffer) => part;
  let earlier = credentials[0];

  const message = async (type: BodyType, content: Buffer, [vary, pick]: Parameters<Recipe>, fields = {}) => {
    const generalInfo = pick([
      [],
      [],
      [IMPLICIT_CONFIRM],
      [info(21, der.sequence(der.utf8String('telesec')))],
    ]);
    earlier = 'recipNonce' in fields ? earlier : pick(credentials);
    const options = {
      pvno: pick([1, 2, 2, 3]),
      messageTime: der.generalizedTime(new Date()),
      generalInfo,
      ...earlier,
      ...fields,
    };
    const signer = options.signer ?? (options.token && passwordMac(options.token.secret));
    const [header, body, , certificates] = Asn1.parse(
      await cmpMessage(type, der.NULL, { ...options, signer }),
      'draft',
    ).children;
    const parts = [vary(header.bytes), der.explicit(body.contextTag, vary(content))];
    const protection = signer && der.explicit(0, der.bitString(await signer.sign(der.sequenceOf(parts))));
    return der.sequence(...parts, protection, certificates && vary(certificates.bytes));
  };

  const certification: Recipe = async (vary, pick) =>
    message(pick(['ir', 'ir', 'cr', 'kur', 'krr', 'ccr']), der.sequence(await certReqMsg(cast)(vary, pick)), [
      unchanged,
      pick,
    ]);

  const opening: Recipe = async (vary, pick) => {
    const target = der.sequence(
      der.implicit(1, der.integer(victim.serial)),
      der.explicit(3, victim.issuer.der),
    );
    const reason = encodeExtensions(
      crlEntryExtensions({ reason: pick(['certificateHold', 'removeFromCRL']), invalidityDate: new Date() }),
    );
    const crlStatus = list(der.explicit(1, der.sequence(generalName('CN=a'))), der.time(new Date()));
    const questions = [
      info(1),
      info(2),
      info(5),
      info(6),
      info(10, der.oid('1.2.840.10045.2.1')),
      info(17),
      info(19),
      info(20, victim.der),
      info(22, crlStatus),
    ];
    const [type, content] = await pick([
      async () => ['ir', der.sequence(await certReqMsg(cast)(unchanged, pick))],
      async () => ['p10cr', await pkcs10(RSA_KEY, { subject: SUBJECT, extensions: EXTENSIONS })],
      () => [
        'rr',
        pick([list(target, reason), list(target, der.flags([6]), der.generalizedTime(new Date()))]),
      ],
      () => ['genm', der.sequence(pick(questions), info(16, der.sequence(der.utf8String('en'))))],
      () => ['genm', der.sequence(info(12, encryptedValue(cast, Buffer.from('a passphrase'))))],
      async () => ['nested', pick([der.sequence, unchanged])(await opening(vary, pick))],
      () => [pick(['ip', 'rp', 'cann', 'rann', 'crlann', 'ckuann', 'genp', 'popdecc']), victim.der],
    ])();
    return message(type, content, [vary, pick]);
  };

  const continuing: Recipe = async (vary, pick) => {
    const answer = last() && readAnswer(last());
    const hash = der.octetString(sha256(answer?.certificate?.der ?? victim.der));
    const [type, content] = pick<[BodyType, Buffer]>([
      [
        'certConf',
        list(
          hash,
          der.integer(0),
          pick([undefined, STATUS]),
          der.explicit(0, encodeDigestAlgorithm('sha256')),
        ),
      ],
      ['certConf', list(hash, der.integer(0))],
      ['pkiconf', der.NULL],
      ['pollReq', list(der.integer(0))],
      ['popdecr', der.sequence(der.integer(7))],
      ['ip', der.sequence(list(der.integer(0), STATUS))],
      ['error', der.sequence(STATUS, der.integer(1), der.sequence(der.utf8String('details')))],
    ]);
    return message(type, content, [vary, pick], { ...answer?.next, pvno: answer?.header.pvno ?? 2 });
  };

  const bareCrmf: Recipe = async (vary, pick) => der.sequence(await certReqMsg(cast)(vary, pick));
  return {
    cmp: [opening, opening, continuing],
    crmf: [certification, certification, certification, bareCrmf],
  };
}
