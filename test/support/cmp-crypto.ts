// The client's side of CMP's encryption, on node:crypto and `openssl cms` alone.
import {
  constants,
  createCipheriv,
  createDecipheriv,
  createDiffieHellman,
  createHash,
  createHmac,
  diffieHellman,
  getDiffieHellman,
  createPrivateKey,
  createPublicKey,
  generateKeyPairSync,
  privateDecrypt,
  publicEncrypt,
  randomBytes,
  type KeyObject,
} from 'node:crypto';
import { GatewayKeys } from '#issuers/gateway-keys.js';
import { Issuers } from '#issuers/issuers.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { CrmfControl } from '#pki/crmf/crmf.js';
import { readCertificate, type Certificate } from '#pki/x509/certificate.js';
import { cmpMessage, sendCmp, typeAndValue, type RequestOptions } from './cmp-messages.js';
import type { TestGateway } from './test-gateway.js';
import type { Workspace } from './workspace.js';

export const TRIPLE_DES = '1.2.840.113549.3.7';
export const AES_256 = '2.16.840.1.101.3.4.1.42';
const RSA = '1.2.840.113549.1.1.1';
const CIPHERS = { [TRIPLE_DES]: 'des-ede3-cbc', [AES_256]: 'aes-256-cbc' };

export const newRsaKey = (modulusLength = 2048) => generateKeyPairSync('rsa', { modulusLength }).privateKey;
export const newEcKey = () => generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey;
export const spki = (key: KeyObject) => createPublicKey(key).export({ type: 'spki', format: 'der' });
export const pkcs8 = (key: KeyObject) => key.export({ type: 'pkcs8', format: 'der' });
export const fromPkcs8 = (key: Buffer) => createPrivateKey({ key, type: 'pkcs8', format: 'der' });
export const keyOf = ({ publicKey }: Certificate) =>
  createPublicKey({ key: publicKey.der, type: 'spki', format: 'der' });

export const protocolEncrKey = (key: KeyObject) => typeAndValue(CrmfControl.protocolEncrKey, spki(key));
export const DONT_PUBLISH = typeAndValue(CrmfControl.pkiPublicationInfo, der.sequence(der.integer(0)));

/** A request for a key that proves itself with this alternative of POPOPrivKey. */
export const provenBy = (
  key: KeyObject,
  choice: (request: Buffer) => Buffer | Promise<Buffer>,
): RequestOptions => ({
  publicKey: spki(key),
  proof: async (request) => der.explicit(key.asymmetricKeyType === 'rsa' ? 2 : 3, await choice(request)),
});
export const byEncryptedCert = (key: KeyObject) => provenBy(key, () => der.implicit(1, der.integer(0)));
export const byChallenge = (key: KeyObject) => provenBy(key, () => der.implicit(1, der.integer(1)));
export const NO_PROOF = { proof: () => undefined };
export const NO_KEY = { ...NO_PROOF, publicKey: null };

/** Node 20 refuses to remove PKCS#1 v1.5 padding itself. */
export function rsaDecrypt(key: KeyObject, bytes: Buffer) {
  const block = privateDecrypt({ key, padding: constants.RSA_NO_PADDING }, bytes);
  if (block.readUInt16BE(0) !== 2) throw new Error('This is not PKCS#1 v1.5 padding.');
  return block.subarray(block.indexOf(0, 2) + 1);
}

export function openEncryptedValue(node: Asn1, key: KeyObject) {
  const field = (tag: number) => node.children.find(({ contextTag }) => contextTag === tag);
  const [oid, iv] = field(1)!.children;
  const cipher = oid!.oid('cipher');
  const sessionKey = rsaDecrypt(key, field(2)!.bits('encSymmKey'));
  const decipher = createDecipheriv(CIPHERS[cipher], sessionKey, iv!.content);
  const content = Buffer.concat([decipher.update(node.children.at(-1)!.bits('encValue')), decipher.final()]);
  return { content, sessionKey, cipher, keyAlg: field(3)?.children[0]?.oid('keyAlg') };
}

export function encryptedValue(content: Buffer, recipient: Certificate, oid: string = AES_256) {
  const [key, iv] = oid === AES_256 ? [randomBytes(32), randomBytes(16)] : [randomBytes(24), randomBytes(8)];
  const cipher = createCipheriv(CIPHERS[oid], key, iv);
  const wrapped = publicEncrypt({ key: keyOf(recipient), padding: constants.RSA_PKCS1_PADDING }, key);
  return der.sequence(
    der.implicit(1, typeAndValue(oid, der.octetString(iv))),
    der.implicit(2, der.bitString(wrapped)),
    der.implicit(3, typeAndValue(RSA, der.NULL)),
    der.bitString(Buffer.concat([cipher.update(content), cipher.final()])),
  );
}

export const contentInfo = (work: Workspace, arc: number, content: Buffer) =>
  work.write(der.sequence(der.oid(`1.2.840.113549.1.7.${arc}`), der.explicit(0, content)));

/** An EnvelopedData under any tag, opened with a private key or a password. */
export async function openEnvelope(work: Workspace, node: Asn1, secret: KeyObject | string) {
  const out = work.fresh();
  const how =
    typeof secret === 'string'
      ? ['-pwri_password', secret]
      : ['-inkey', work.write(secret.export({ type: 'pkcs8', format: 'pem' }))];
  const input = contentInfo(work, 3, node.retagged(0x30));
  await work.openssl('cms', '-decrypt', '-binary', '-inform', 'DER', '-in', input, '-out', out, ...how);
  return work.read(out);
}

/** The bare EnvelopedData. */
export async function envelope(work: Workspace, content: Buffer, recipient: Certificate) {
  const out = work.fresh();
  const options = ['-binary', '-aes256', '-outform', 'DER', '-in', work.write(content), '-out', out];
  await work.openssl('cms', '-encrypt', ...options, work.write(recipient.der));
  return Asn1.parse(work.read(out), 'ContentInfo').children[1]!.inner('content').bytes;
}

/** The gateway's RSA certificate for encryption, fetched as a client would. */
export async function caProtEncCert(gateway: TestGateway, path?: string) {
  const genm = cmpMessage('genm', der.sequence(typeAndValue('1.3.6.1.5.5.7.4.1')));
  return readCertificate((await sendCmp(gateway, genm, path)).content.children[0]!.children[1]!);
}

/** ZZ with a certified key. Node derives only from PKCS#3 keys, so DH goes by the numbers of the gateway's group. */
export function agree(key: KeyObject, peer: Certificate) {
  if (peer.publicKey.type !== 'dh') return diffieHellman({ privateKey: key, publicKey: keyOf(peer) });
  const group = createDiffieHellman(getDiffieHellman('modp14').getPrime(), 2);
  const exponent = Asn1.parse(pkcs8(key), 'key').children[2]!.content;
  group.setPrivateKey(Asn1.parse(exponent, 'exponent').content);
  return group.computeSecret(Asn1.parse(peer.publicKey.value, 'public value').content);
}

/** RFC 4210 §5.1.3.2, with SHA-256 and HMAC-SHA256. */
export function dhBasedMac(key: KeyObject, peer: Certificate) {
  const macKey = createHash('sha256').update(agree(key, peer)).digest();
  const parameters = der.sequence(typeAndValue('2.16.840.1.101.3.4.2.1'), typeAndValue('1.2.840.113549.2.9'));
  return {
    algorithmDer: typeAndValue('1.2.840.113533.7.66.30', parameters),
    sign: async (data: Buffer) => createHmac('sha256', macKey).update(data).digest(),
  };
}

/** One of the keys that the gateway has under a profile's issuer. */
export async function gatewayCertificate(
  gateway: TestGateway,
  issuer: string,
  purpose: 'rsa' | 'ecdh' | 'dh',
) {
  const own = await gateway.get(Issuers).get(issuer);
  return (await gateway.get(GatewayKeys).encryptionKey(own, purpose)).certificate;
}
