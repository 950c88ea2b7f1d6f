// PKCS#12 (RFC 7292). pkijs encrypts and seals. Its own frame is BER with split strings, so the frame is made here, in DER.
import { randomBytes } from 'node:crypto';
import type { CryptoEngine } from 'pkijs';
import { encodeAlgorithm } from '../asn1/algorithm-identifier.js';
import * as der from '../asn1/der.js';
import { ContentType, encodeContentInfo } from '../cms/content-info.js';
import { digest, DIGEST_OIDS } from '../crypto/digest.js';
import { BagType, bytesOf, engine } from './pkcs12-common.js';

const X509_CERTIFICATE = '1.2.840.113549.1.9.22.1';
const LOCAL_KEY_ID = '1.2.840.113549.1.9.21';

/** A guess can be checked against the MAC or the key, so both take the same count. */
const ITERATIONS = 100_000;

export interface Pkcs12Content {
  /** PKCS#8 */
  readonly privateKey: Buffer;
  readonly certificate: Buffer;
  readonly chain: readonly Buffer[];
}

const typed = (type: string, bytes: Buffer): Buffer => encodeContentInfo(type, der.octetString(bytes));
const bag = (type: string, value: Buffer, attributes?: Buffer): Buffer =>
  der.sequence(der.oid(type), der.explicit(0, value), attributes);

/** EncryptedPrivateKeyInfo, under PBES2 with AES-256. */
async function shroud(privateKey: Buffer, password: ArrayBuffer): Promise<Buffer> {
  const encrypted = await engine.encryptEncryptedContentInfo({
    password,
    contentEncryptionAlgorithm: { name: 'AES-CBC', length: 256 } as Parameters<
      CryptoEngine['encryptEncryptedContentInfo']
    >[0]['contentEncryptionAlgorithm'],
    hmacHashAlgorithm: 'SHA-256',
    iterationCount: ITERATIONS,
    contentToEncrypt: bytesOf(privateKey),
    contentType: ContentType.data,
  });
  return der.sequence(
    Buffer.from(encrypted.contentEncryptionAlgorithm.toSchema().toBER()),
    der.octetString(Buffer.from(encrypted.getEncryptedContent())),
  );
}

async function macData(content: Buffer, password: ArrayBuffer): Promise<Buffer> {
  const salt = randomBytes(32);
  const mac = await engine.stampDataWithPassword({
    password,
    hashAlgorithm: 'SHA-256',
    salt: bytesOf(salt),
    iterationCount: ITERATIONS,
    contentToStamp: bytesOf(content),
  });
  return der.sequence(
    der.sequence(encodeAlgorithm(DIGEST_OIDS.sha256, der.NULL), der.octetString(Buffer.from(mac))),
    der.octetString(salt),
    der.integer(ITERATIONS),
  );
}

export async function writePkcs12(
  { privateKey, certificate, chain }: Pkcs12Content,
  password: string,
): Promise<Buffer> {
  const secret = bytesOf(password);
  // Importers pair the key with its certificate by this.
  const pairing = der.setOf([
    der.sequence(der.oid(LOCAL_KEY_ID), der.setOf([der.octetString(digest('sha1', certificate))])),
  ]);
  const certificates = [
    bag(BagType.certificate, typed(X509_CERTIFICATE, certificate), pairing),
    ...chain.map((ca) => bag(BagType.certificate, typed(X509_CERTIFICATE, ca))),
  ];
  const key = bag(BagType.shroudedKey, await shroud(privateKey, secret), pairing);
  const safe = der.sequence(
    typed(ContentType.data, der.sequenceOf(certificates)),
    typed(ContentType.data, der.sequence(key)),
  );
  return der.sequence(der.integer(3), typed(ContentType.data, safe), await macData(safe, secret));
}
