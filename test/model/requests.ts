// What is asked for, as CRMF and PKCS#10. Names and keys are encoded here, since some must be wrong.
import { randomInt, randomUUID } from 'node:crypto';
import { Asn1 } from '#pki/asn1/asn1.js';
import { encodeAttribute } from '#pki/asn1/attributes.js';
import * as der from '#pki/asn1/der.js';
import { Tag } from '#pki/asn1/tags.js';
import { CrmfControl, encodeCertId } from '#pki/crmf/crmf.js';
import { createSigner, encodeSigned, type Signer } from '#pki/crypto/signature.js';
import { Pkcs10Attribute } from '#pki/csr/pkcs10.js';
import * as ext from '#pki/x509/extension-builder.js';
import { ExtensionId, KEY_PURPOSES } from '#pki/x509/extensions.js';
import { DAY, later } from '#runtime/clock.js';
import { byEncryptedCert, caProtEncCert, encryptedValue, pkcs8 } from '../support/cmp-crypto.js';
import { typeAndValue } from '../support/cmp-messages.js';
import type { Belongings } from './belongings.js';
import { POSTDATED_BY } from './setting.js';
import type { Ask } from './terms.js';

export const SID = '1.3.6.1.4.1.311.25.2';
const UNSTRUCTURED_NAME = '1.2.840.113549.1.9.2';
const ATTRIBUTES = { CN: '2.5.4.3', O: '2.5.4.10' };

/** With a needlessly long length, as BER allows. */
const padded = (element: Buffer) => Buffer.concat([Buffer.of(element[0], 0x81), element.subarray(1)]);

export function encodeSubject(subject: string, isBer = false) {
  const attribute = (text: string) => {
    const [type, value] = text.split('=');
    const string = der.element(Tag.utf8String, [Buffer.from(value.replace('\uFFFD', 'ü'), 'latin1')]);
    return typeAndValue(ATTRIBUTES[type], isBer && value.length < 128 ? padded(string) : string);
  };
  const rdns = subject ? subject.split(',').reverse() : [];
  return der.sequenceOf(rdns.map((rdn) => der.setOf(rdn.split('+').map(attribute))));
}

export function encodeName(name: string) {
  const [type, value] = name.split(':');
  if (type === 'dns' || type === 'email') return der.implicit(type === 'dns' ? 2 : 1, der.ia5String(value));
  const fields =
    type === 'smtpUtf8'
      ? [der.oid('1.3.6.1.5.5.7.8.9'), der.explicit(0, der.utf8String(value))]
      : [der.oid('1.2.3.4'), der.integer(1), der.NULL];
  return der.implicit(0, der.sequenceOf(fields));
}

export const encodeSid = (sid: string) =>
  der.sequence(der.implicit(0, typeAndValue(`${SID}.1`, der.explicit(0, der.octetString(Buffer.from(sid))))));

function extensionsOf({ names, usage, key, purposes, sid, flaw }: Ask) {
  const encryption = key.type === 'rsa' ? 'keyEncipherment' : 'keyAgreement';
  const list = [
    names.length > 0 && ext.extension(ExtensionId.subjectAltName, der.sequenceOf(names.map(encodeName))),
    usage === 'certify' && ext.basicConstraints(true),
    usage && usage !== 'certify' && ext.keyUsage([usage === 'sign' ? 'digitalSignature' : encryption]),
    purposes && ext.extendedKeyUsage(purposes.map((name) => KEY_PURPOSES[name])),
    sid && ext.extension(SID, flaw === 'BER' ? padded(encodeSid(sid)) : encodeSid(sid)),
    ...(flaw === 'extension twice' ? [ext.basicConstraints(false), ext.basicConstraints(true)] : []),
  ];
  return ext.encodeExtensions(list.filter(Boolean));
}

/** The neutral element of Ed25519, under which one signature fits every message. */
const NEUTRAL = Buffer.concat([Buffer.of(1), Buffer.alloc(31)]);
const ED25519 = typeAndValue('1.3.101.112');

/** The key as the request gives it, and what signs for it. */
export function proverOf({ key, proof, flaw }: Ask, belongings: Belongings, digest?: 'md5') {
  if (key.type === 'small order') {
    const publicKey = { der: der.sequence(ED25519, der.bitString(NEUTRAL)) };
    const sign = async () => Buffer.concat([NEUTRAL, Buffer.alloc(32)]);
    return { publicKey, algorithmDer: ED25519, sign } as Signer;
  }
  const signer = createSigner(belongings.key(key), digest);
  if (proof === 'wrong signature') return { ...signer, sign: () => signer.sign(Buffer.from('other bytes')) };
  if (flaw !== 'negative modulus') return signer;
  const [algorithm, value] = Asn1.parse(signer.publicKey.der, 'key').children;
  const [modulus, exponent] = Asn1.parse(value.bits('key'), 'key').children;
  const numbers = der.sequence(der.element(Tag.integer, [modulus.content.subarray(1)]), exponent.bytes);
  const publicKey = { ...signer.publicKey, der: der.sequence(algorithm.bytes, der.bitString(numbers)) };
  return { ...signer, publicKey };
}

function validityOf({ from, flaw }: Ask, now: Date) {
  const days = from ? [POSTDATED_BY, POSTDATED_BY + 365] : flaw === 'validity in the past' && [-20, -10];
  return days && der.sequenceOf(days.map((day, tag) => der.explicit(tag, der.time(later(now, day * DAY)))));
}

export async function certReqMsg(ask: Ask, belongings: Belongings, regToken?: string) {
  const { gateway } = belongings;
  const { old, proof, protocol } = ask;
  const prover = proverOf(ask, belongings);
  const template = der.sequence(
    der.implicit(4, validityOf(ask, gateway.clock.now())),
    der.explicit(5, encodeSubject(ask.subject, ask.flaw === 'BER')),
    der.implicit(6, prover.publicKey.der),
    der.implicit(9, extensionsOf(ask)),
  );
  const archived =
    proof === 'archived key' &&
    encryptedValue(pkcs8(belongings.key(ask.key)), await caProtEncCert(gateway, '/cmp/open'));
  const controls = [
    old && typeAndValue(CrmfControl.oldCertId, encodeCertId(belongings.certificates.get(old))),
    archived && typeAndValue(CrmfControl.pkiArchiveOptions, der.explicit(0, archived)),
    regToken && typeAndValue(CrmfControl.regToken, der.utf8String(regToken)),
  ];
  // Outside a PKIMessage, the id keeps a request from being the repeat of an equal one.
  const id = protocol === 'crmf' || protocol === 'cmc' ? randomInt(2 ** 16, 2 ** 30) : 0;
  const request = der.sequence(der.integer(id), template, der.optionalSequenceOf(controls.filter(Boolean)));
  if (archived) return der.sequence(request);
  if (proof === 'raVerified') return der.sequence(request, der.implicit(0, der.NULL));
  if (proof === 'encrypted certificate')
    return der.sequence(request, await byEncryptedCert(belongings.key(ask.key)).proof(request, prover));
  const signature = der.sequence(prover.algorithmDer, der.bitString(await prover.sign(request)));
  return der.sequence(request, der.implicit(1, signature));
}

export function pkcs10(ask: Ask, belongings: Belongings, password?: string) {
  const prover = proverOf(ask, belongings);
  const extensions = extensionsOf(ask);
  const attributes = [
    encodeAttribute(UNSTRUCTURED_NAME, der.utf8String(randomUUID())),
    extensions && encodeAttribute(Pkcs10Attribute.extensionRequest, extensions),
    password && encodeAttribute(Pkcs10Attribute.challengePassword, der.utf8String(password)),
  ];
  const info = der.sequence(
    der.integer(0),
    encodeSubject(ask.subject, ask.flaw === 'BER'),
    prover.publicKey.der,
    der.implicit(0, der.setOf(attributes.filter(Boolean))),
  );
  return encodeSigned(info, prover);
}
