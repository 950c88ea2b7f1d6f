// Builds names, keys and requests from raw bytes, so that they can be wrong in any way.
import { generateKeyPairSync, type KeyObject } from 'node:crypto';
import { encodeAlgorithm } from '#pki/asn1/algorithm-identifier.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import { encodeAttribute } from '#pki/asn1/attributes.js';
import * as der from '#pki/asn1/der.js';
import { Tag } from '#pki/asn1/tags.js';
import { encodeDigestAlgorithm, type DigestName } from '#pki/crypto/digest.js';
import { publicKeyOf, rsaNumbers, type PublicKey } from '#pki/crypto/public-key.js';
import { createSigner, encodeSigned } from '#pki/crypto/signature.js';
import { Pkcs10Attribute } from '#pki/csr/pkcs10.js';
import { COMMON_NAME } from '#pki/x509/name-attributes.js';
import { cmpMessage, IMPLICIT_CONFIRM, type MessageOptions } from '../support/cmp-messages.js';

export const UPN = '1.3.6.1.4.1.311.20.2.3';
export const RSASSA_PSS = '1.2.840.113549.1.1.10';

export const hex = (digits: string) => Buffer.from(digits, 'hex');
/** Each character of `content` is one byte. */
export const raw = (tag: number, content: string) => der.element(tag, [Buffer.from(content, 'latin1')]);
export const attribute = (type: string, value: Buffer) => der.sequence(der.oid(type), value);
/** The attributes of each part stay in the order given. */
export const nameFrom = (...rdns: Buffer[][]) => der.sequenceOf(rdns.map((rdn) => der.element(Tag.set, rdn)));
export const commonName = (value: Buffer) => nameFrom([attribute(COMMON_NAME, value)]);
export const otherName = (type: string, ...values: Buffer[]) =>
  der.implicit(0, der.sequence(der.oid(type), der.element(0xa0, values)));

/** The same element with a length in more bytes than it needs. */
export function longForm(element: Buffer) {
  const { tag, content } = Asn1.parse(element, 'element');
  return Buffer.concat([Buffer.of(tag, 0x83, 0, content.length >> 8, content.length & 0xff), content]);
}

export function indefinite(element: Buffer) {
  const { tag, content } = Asn1.parse(element, 'element');
  return Buffer.concat([Buffer.of(tag, 0x80), content, Buffer.alloc(2)]);
}

export const keyInfo = (algorithm: string, parameters: der.Part, value: Buffer) =>
  der.sequence(encodeAlgorithm(algorithm, parameters), der.bitString(value));

export const withValue = (key: PublicKey, value: Buffer) =>
  der.sequence(Asn1.parse(key.der, 'key').children[0].bytes, der.bitString(value));

/** SEC 1 §2.3.3, or with 6 for `form` the hybrid form of X9.62. */
export function compressed(key: PublicKey, form = 2) {
  const end = form === 2 ? (key.value.length + 1) / 2 : undefined;
  return withValue(
    key,
    Buffer.concat([Buffer.of(form + (key.value.at(-1)! & 1)), key.value.subarray(1, end)]),
  );
}

/** With this many zero bytes before the modulus: one is right, and none makes it negative. */
export function paddedModulus(key: PublicKey, zeros: number) {
  const { modulus, exponent } = rsaNumbers(key);
  const integer = der.element(Tag.integer, [Buffer.alloc(zeros), hex(modulus.toString(16))]);
  return withValue(key, der.sequence(integer, der.integer(exponent)));
}

export const pssParameters = (hash: DigestName, saltLength?: number, trailer?: number) =>
  der.sequence(
    der.explicit(0, encodeDigestAlgorithm(hash)),
    der.explicit(1, encodeAlgorithm('1.2.840.113549.1.1.8', encodeDigestAlgorithm(hash))),
    saltLength !== undefined && der.explicit(2, der.integer(saltLength)),
    trailer !== undefined && der.explicit(3, der.integer(trailer)),
  );

export const newRsaKey = () => generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey;

export interface RawRequest {
  key: KeyObject;
  /** In place of the key's own SubjectPublicKeyInfo. */
  publicKey?: Buffer;
  subject?: Buffer;
  extensions?: der.Part;
}

export function rawPkcs10({ key, publicKey, subject, extensions }: RawRequest, password?: string) {
  const attributes = [
    password && encodeAttribute(Pkcs10Attribute.challengePassword, der.utf8String(password)),
    extensions && encodeAttribute(Pkcs10Attribute.extensionRequest, extensions),
  ];
  const info = der.sequence(
    der.integer(0),
    subject ?? commonName(der.utf8String('device')),
    publicKey ?? publicKeyOf(key).der,
    der.implicit(0, der.setOf(attributes.filter((part) => !!part))),
  );
  return encodeSigned(info, createSigner(key));
}

/** An ir or kur. A key that cannot sign, or whose parameters forbid it, needs `raVerified`. */
export async function rawCrmf(
  { key, publicKey, subject, extensions }: RawRequest,
  options: MessageOptions & { type?: 'ir' | 'kur'; raVerified?: boolean },
) {
  const template = der.sequence(
    der.explicit(5, subject ?? commonName(der.utf8String('device'))),
    der.implicit(6, publicKey ?? publicKeyOf(key).der),
    der.implicit(9, extensions),
  );
  const request = der.sequence(der.integer(0), template);
  const signer = options.raVerified ? undefined : createSigner(key);
  const proof = signer
    ? der.implicit(1, der.sequence(signer.algorithmDer, der.bitString(await signer.sign(request))))
    : der.implicit(0, der.NULL);
  return cmpMessage(options.type ?? 'ir', der.sequence(der.sequence(request, proof)), {
    generalInfo: [IMPLICIT_CONFIRM],
    ...options,
  });
}
