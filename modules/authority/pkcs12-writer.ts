// PKCS#12 (RFC 7292). pkijs encrypts and seals. Its own frame is BER with split strings, so the frame is made here, in DER.
import { randomBytes } from 'node:crypto';
import { Crypto } from '@peculiar/webcrypto';
import { CryptoEngine } from 'pkijs';
import { encodeAlgorithm } from '../../src/pki/algorithm-identifier.js';
import * as der from '../../src/pki/der.js';
import { digest, DIGEST_OIDS } from '../../src/pki/digest.js';

const DATA = '1.2.840.113549.1.7.1';
const SHROUDED_KEY_BAG = '1.2.840.113549.1.12.10.1.2';
const CERTIFICATE_BAG = '1.2.840.113549.1.12.10.1.3';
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

const own = (bytes: Buffer): ArrayBuffer => Uint8Array.from(bytes).buffer;
const typed = (type: string, bytes: Buffer): Buffer =>
  der.sequence(der.oid(type), der.explicit(0, der.octetString(bytes)));
const bag = (type: string, value: Buffer, attributes?: Buffer): Buffer =>
  der.sequence(der.oid(type), der.explicit(0, value), attributes);

/** EncryptedPrivateKeyInfo, under PBES2 with AES-256. */
async function shroud(engine: CryptoEngine, privateKey: Buffer, password: ArrayBuffer): Promise<Buffer> {
  const encrypted = await engine.encryptEncryptedContentInfo({
    password,
    contentEncryptionAlgorithm: { name: 'AES-CBC', length: 256 } as Parameters<
      CryptoEngine['encryptEncryptedContentInfo']
    >[0]['contentEncryptionAlgorithm'],
    hmacHashAlgorithm: 'SHA-256',
    iterationCount: ITERATIONS,
    contentToEncrypt: own(privateKey),
    contentType: DATA,
  });
  return der.sequence(
    Buffer.from(encrypted.contentEncryptionAlgorithm.toSchema().toBER()),
    der.octetString(Buffer.from(encrypted.getEncryptedContent())),
  );
}

async function macData(engine: CryptoEngine, content: Buffer, password: ArrayBuffer): Promise<Buffer> {
  const salt = randomBytes(32);
  const mac = await engine.stampDataWithPassword({
    password,
    hashAlgorithm: 'SHA-256',
    salt: own(salt),
    iterationCount: ITERATIONS,
    contentToStamp: own(content),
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
  const engine = new CryptoEngine({ name: 'peculiar', crypto: new Crypto() });
  const secret = own(Buffer.from(password));
  // Importers pair the key with its certificate by this.
  const pairing = der.setOf([
    der.sequence(der.oid(LOCAL_KEY_ID), der.setOf([der.octetString(digest('sha1', certificate))])),
  ]);
  const certificates = [
    bag(CERTIFICATE_BAG, typed(X509_CERTIFICATE, certificate), pairing),
    ...chain.map((ca) => bag(CERTIFICATE_BAG, typed(X509_CERTIFICATE, ca))),
  ];
  const key = bag(SHROUDED_KEY_BAG, await shroud(engine, privateKey, secret), pairing);
  const safe = der.sequence(typed(DATA, der.sequenceOf(certificates)), typed(DATA, der.sequence(key)));
  return der.sequence(der.integer(3), typed(DATA, safe), await macData(engine, safe, secret));
}
