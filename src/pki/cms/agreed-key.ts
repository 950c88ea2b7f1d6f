// Wrapping a content key under an agreed key (RFC 3370 §4.1.1, RFC 5753 §3.1).
import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto';
import { encodeAlgorithm, readAlgorithm, type AlgorithmIdentifier } from '../asn1/algorithm-identifier.js';
import * as der from '../asn1/der.js';
import { digest, type DigestName } from '../crypto/digest.js';
import type { PublicKey } from '../crypto/public-key.js';
import { malformed, unsupportedAlgorithm } from '../errors.js';

interface KeyWrap {
  readonly oid: string;
  /** As node:crypto knows it. */
  readonly name: string;
  readonly keyLength: number;
  readonly iv: Buffer;
  readonly parameters?: Buffer;
}

const aesWrap = (arc: number, bits: number): KeyWrap => ({
  oid: `2.16.840.1.101.3.4.1.${arc}`,
  name: `id-aes${bits}-wrap`,
  keyLength: bits / 8,
  iv: Buffer.alloc(8, 0xa6), // RFC 3394 §2.2.3.1
});

/** RFC 3565 §2.3.2, RFC 3370 §4.3.1 */
export const KEY_WRAPS = {
  aes128: aesWrap(5, 128),
  aes192: aesWrap(25, 192),
  aes256: aesWrap(45, 256),
  tripleDes: {
    oid: '1.2.840.113549.1.9.16.3.6',
    name: 'des3-wrap',
    keyLength: 24,
    iv: Buffer.alloc(0),
    parameters: der.NULL,
  },
} satisfies Record<string, KeyWrap>;

const ESDH = '1.2.840.113549.1.9.16.3.5';
const ECDH_SHA256 = '1.3.132.1.11.1';

/** The hash of each scheme's KDF. Every supported curve has cofactor 1, so the cofactor schemes are the same. */
const SCHEMES: Partial<Record<string, DigestName>> = {
  [ESDH]: 'sha1',
  '1.3.133.16.840.63.0.2': 'sha1',
  '1.3.133.16.840.63.0.3': 'sha1',
  '1.3.132.1.11.0': 'sha224',
  [ECDH_SHA256]: 'sha256',
  '1.3.132.1.11.2': 'sha384',
  '1.3.132.1.11.3': 'sha512',
  '1.3.132.1.14.0': 'sha224',
  '1.3.132.1.14.1': 'sha256',
  '1.3.132.1.14.2': 'sha384',
  '1.3.132.1.14.3': 'sha512',
};

export interface AgreementScheme {
  readonly oid: string;
  readonly hash: DigestName;
  readonly wrap: KeyWrap;
  /** The KeyWrapAlgorithm in DER, with the parameters that the message gives it: some send NULL. */
  readonly wrapDer: Buffer;
  readonly ukm?: Buffer;
}

export function readAgreementScheme({ oid, parameters }: AlgorithmIdentifier, ukm?: Buffer): AgreementScheme {
  const hash = SCHEMES[oid];
  if (!hash)
    throw unsupportedAlgorithm(`The key agreement ${oid} is not supported. Use ephemeral-static ECDH or DH.`);
  if (!parameters) throw malformed('The key agreement algorithm names no key wrap.');
  const named = readAlgorithm(parameters);
  const wrap = Object.values(KEY_WRAPS).find((candidate) => candidate.oid === named.oid);
  if (!wrap) throw unsupportedAlgorithm(`The key wrap ${named.oid} is not supported. Use AES key wrap.`);
  return { oid, hash, wrap, wrapDer: encodeAlgorithm(wrap.oid, parameters.children[1]?.bytes), ukm };
}

export function schemeFor(recipient: PublicKey, wrap: KeyWrap): AgreementScheme {
  const wrapDer = encodeAlgorithm(wrap.oid, wrap.parameters);
  return recipient.type === 'dh'
    ? { oid: ESDH, hash: 'sha1', wrap, wrapDer }
    : { oid: ECDH_SHA256, hash: 'sha256', wrap, wrapDer };
}

function uint32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}

/** What is hashed after the shared secret: RFC 2631 §2.1.2 for DH, RFC 5753 §7.2 for curves. */
function kdfSuffix({ oid, wrap, wrapDer, ukm }: AgreementScheme, counter: Buffer): Buffer {
  const info = (keyInfo: Buffer): Buffer =>
    der.sequence(
      keyInfo,
      der.explicit(0, ukm && der.octetString(ukm)),
      der.explicit(2, der.octetString(uint32(wrap.keyLength * 8))),
    );
  return oid === ESDH
    ? info(der.sequence(der.oid(wrap.oid), der.octetString(counter)))
    : Buffer.concat([counter, info(wrapDer)]);
}

function deriveKek(scheme: AgreementScheme, secret: Buffer): Buffer {
  let material = Buffer.alloc(0);
  for (let counter = 1; material.length < scheme.wrap.keyLength; counter++) {
    const block = digest(scheme.hash, Buffer.concat([secret, kdfSuffix(scheme, uint32(counter))]));
    material = Buffer.concat([material, block]);
  }
  return material.subarray(0, scheme.wrap.keyLength);
}

export const wrapAgreed = (scheme: AgreementScheme, secret: Buffer, key: Buffer): Buffer =>
  createCipheriv(scheme.wrap.name, deriveKek(scheme, secret), scheme.wrap.iv).update(key);

/** A wrap that does not open yields a random key, and so fails where bad content would. */
export function unwrapAgreed(scheme: AgreementScheme, secret: Buffer, wrapped: Buffer): Buffer {
  try {
    const key = createDecipheriv(scheme.wrap.name, deriveKek(scheme, secret), scheme.wrap.iv).update(wrapped);
    if (key.length >= 16) return key;
  } catch {
    // The integrity check failed.
  }
  return randomBytes(32);
}
