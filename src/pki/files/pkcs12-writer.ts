// PKCS#12 (RFC 7292), written by pkijs. Key and certificates go in as bytes, so that none is encoded anew.
import { randomBytes } from 'node:crypto';
import { Null, OctetString } from 'asn1js';
import * as pkijs from 'pkijs';
import { digest } from '../crypto/digest.js';
import { BagType, bytesOf, engine } from './pkcs12-common.js';

const LOCAL_KEY_ID = '1.2.840.113549.1.9.21';

/** A guess can be checked against the MAC or the key, so both take the same count. */
const ITERATIONS = 100_000;

export interface Pkcs12Content {
  /** PKCS#8 */
  readonly privateKey: Buffer;
  readonly certificate: Buffer;
  readonly chain: readonly Buffer[];
}

const octets = (valueHex: Buffer | ArrayBuffer): OctetString => new OctetString({ valueHex });

const asData = (content: ArrayBuffer): pkijs.ContentInfo =>
  new pkijs.ContentInfo({ contentType: pkijs.ContentInfo.DATA, content: octets(content) });

const certificateBag = (certificate: Buffer): pkijs.SafeBag =>
  new pkijs.SafeBag({
    bagId: BagType.certificate,
    bagValue: new pkijs.CertBag({ certId: pkijs.id_CertBag_X509Certificate, certValue: octets(certificate) }),
  });

/** Under PBES2 with AES-256. The bag's own `makeInternalValues` would split the ciphertext, which DER forbids. */
async function keyBag(privateKey: Buffer, password: ArrayBuffer): Promise<pkijs.SafeBag> {
  const encrypted = await engine.encryptEncryptedContentInfo({
    password,
    contentEncryptionAlgorithm: { name: 'AES-CBC', length: 256 } as pkijs.ContentEncryptionAlgorithm,
    hmacHashAlgorithm: 'SHA-256',
    iterationCount: ITERATIONS,
    contentToEncrypt: bytesOf(privateKey),
    contentType: pkijs.ContentInfo.DATA,
  });
  const bagValue = new pkijs.PKCS8ShroudedKeyBag({
    encryptionAlgorithm: encrypted.contentEncryptionAlgorithm,
    encryptedData: octets(encrypted.getEncryptedContent()),
  });
  return new pkijs.SafeBag({ bagId: BagType.shroudedKey, bagValue });
}

async function macData(content: ArrayBuffer, password: ArrayBuffer): Promise<pkijs.MacData> {
  const salt = bytesOf(randomBytes(32));
  const mac = await engine.stampDataWithPassword({
    password,
    hashAlgorithm: 'SHA-256',
    salt,
    iterationCount: ITERATIONS,
    contentToStamp: content,
  });
  const digestAlgorithm = new pkijs.AlgorithmIdentifier({
    algorithmId: pkijs.id_sha256,
    algorithmParams: new Null(),
  });
  return new pkijs.MacData({
    mac: new pkijs.DigestInfo({ digestAlgorithm, digest: octets(mac) }),
    macSalt: octets(salt),
    iterations: ITERATIONS,
  });
}

export async function writePkcs12(
  { privateKey, certificate, chain }: Pkcs12Content,
  password: string,
): Promise<Buffer> {
  const secret = bytesOf(password);
  const [own, key] = [certificateBag(certificate), await keyBag(privateKey, secret)];
  // Importers pair the key with its certificate by this.
  const pairing = new pkijs.Attribute({ type: LOCAL_KEY_ID, values: [octets(digest('sha1', certificate))] });
  own.bagAttributes = key.bagAttributes = [pairing];
  const safeContents = [[own, ...chain.map(certificateBag)], [key]].map((safeBags) =>
    asData(new pkijs.SafeContents({ safeBags }).toSchema().toBER()),
  );
  const safe = new pkijs.AuthenticatedSafe({ safeContents }).toSchema().toBER();
  const file = new pkijs.PFX({ version: 3, authSafe: asData(safe), macData: await macData(safe, secret) });
  return Buffer.from(file.toSchema().toBER());
}
