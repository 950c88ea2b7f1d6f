// Builds Full PKI Requests field by field, and reads the answers.
import {
  createHash,
  createHmac,
  generateKeyPairSync,
  randomBytes,
  X509Certificate,
  type KeyObject,
} from 'node:crypto';
import { expect } from 'vitest';
import { Certificates } from '#enrollment/certificates/certificates.js';
import { ControlType, PKI_DATA, type ControlName } from '#modules/protocols/cmc/format/identifiers.js';
import { valuesOf } from '#modules/protocols/cmc/format/pki-data.js';
import { readResponse } from '#modules/protocols/cmc/format/response-reader.js';
import { encodeAlgorithm } from '#pki/asn1/algorithm-identifier.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import { encodeAttribute } from '#pki/asn1/attributes.js';
import * as der from '#pki/asn1/der.js';
import { ContentType, encodeContentInfo } from '#pki/cms/content-info.js';
import {
  attributesBind,
  bindingAttributes,
  encodeEncapsulatedContent,
} from '#pki/cms/encapsulated-content.js';
import { buildEnvelopedData } from '#pki/cms/enveloped-data.js';
import { encodeIdentifier } from '#pki/cms/identifier.js';
import { certificateOf, type SignedData, type SignerInfo } from '#pki/cms/signed-data.js';
import type { Cipher } from '#pki/crypto/cipher.js';
import { digest, digestNamedBy, encodeDigestAlgorithm, type DigestName } from '#pki/crypto/digest.js';
import { HMAC_SHA256 } from '#pki/crypto/pbkdf2.js';
import { keyIdentifier, publicKeyOf, sameKey, type PublicKey } from '#pki/crypto/public-key.js';
import { signatureNamedBy } from '#pki/crypto/signature-algorithm.js';
import { createSigner, encodeSigned, verifySignature } from '#pki/crypto/signature.js';
import { NO_SIGNATURE, Pkcs10Attribute } from '#pki/csr/pkcs10.js';
import { decodeCertificate, type Certificate } from '#pki/x509/certificate.js';
import { encodeExtensions } from '#pki/x509/extension-builder.js';
import type { Extension } from '#pki/x509/extensions.js';
import { parseName } from '#pki/x509/name-parser.js';
import { EMPTY_NAME } from '#pki/x509/name.js';
import type { TestGateway } from './test-gateway.js';

export const newKey = () => generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey;
export const nameOf = (text: string) => (text ? parseName(text) : EMPTY_NAME);
export const ids = (...list: number[]) => der.sequenceOf(list.map(der.integer));
const NO_SIGNATURE_ALGORITHM = encodeAlgorithm(NO_SIGNATURE, der.NULL);

export interface BodyOptions {
  subject?: string;
  extensions?: Extension[];
  /** PKCS#10 attributes or CRMF controls, by OID. */
  attributes?: Record<string, Buffer>;
  hash?: DigestName;
  /** In place of a signature by the key: the algorithm and the value. */
  prove?: (signed: Buffer) => [Buffer, Buffer];
}

export const withPassword = (subject: string, password: string): BodyOptions => ({
  subject,
  attributes: { [Pkcs10Attribute.challengePassword]: der.utf8String(password) },
});

/** An anonymous request, which waits, and behind it one for each password. */
export async function guessesBehind(waiting: string, guessing: string, passwords: string[]) {
  const guesses = passwords.map((password, index) =>
    tcr(index + 2, newKey(), withPassword(guessing, password)),
  );
  return fullRequest({ requests: await Promise.all([tcr(1, newKey(), { subject: waiting }), ...guesses]) });
}

export const noSignature: BodyOptions['prove'] = (signed) => [
  NO_SIGNATURE_ALGORITHM,
  der.octetString(digest('sha1', signed)),
];

export async function pkcs10(key: KeyObject, options: BodyOptions = {}) {
  const { subject = 'CN=device', extensions = [], attributes = {}, hash, prove } = options;
  const requested = encodeExtensions(extensions);
  const all = { ...attributes, ...(requested && { [Pkcs10Attribute.extensionRequest]: requested }) };
  const encoded = der.setOf(Object.entries(all).map(([type, value]) => encodeAttribute(type, value)));
  const info = der.sequence(
    der.integer(0),
    nameOf(subject).der,
    publicKeyOf(key).der,
    der.implicit(0, encoded),
  );
  if (!prove) return encodeSigned(info, createSigner(key, hash));
  const [algorithm, value] = prove(info);
  return der.sequence(info, algorithm, der.bitString(value));
}

/** A TaggedRequest with a PKCS#10 body. */
export const tcr = async (id: number, key: KeyObject, options?: BodyOptions) =>
  der.implicit(0, der.sequence(der.integer(id), await pkcs10(key, options)));

/** A TaggedRequest with a CRMF body. `proof` replaces the signature; false leaves it out. */
export async function crm(
  id: number,
  key: KeyObject | undefined,
  options: BodyOptions & { proof?: der.Part } = {},
) {
  const { subject = 'CN=device', extensions = [], attributes = {} } = options;
  const template = der.sequence(
    der.explicit(5, nameOf(subject).der),
    key && der.implicit(6, publicKeyOf(key).der),
    der.implicit(9, encodeExtensions(extensions)),
  );
  const controls = Object.entries(attributes).map(([type, value]) => der.sequence(der.oid(type), value));
  const request = der.sequence(der.integer(id), template, der.optionalSequenceOf(controls));
  const sign = async () => {
    const signer = createSigner(key!);
    return der.implicit(1, der.sequence(signer.algorithmDer, der.bitString(await signer.sign(request))));
  };
  return der.implicit(1, der.sequence(request, options.proof ?? (await sign())));
}

/** Its name or OID, its value, and an id where the test cares. */
export type ControlEntry = [type: ControlName | `${number}.${string}`, value: Buffer, id?: number];

export interface Parts {
  controls?: ControlEntry[];
  requests?: Buffer[];
  /** Nested messages by their id. */
  contents?: Record<number, Buffer>;
}

/** Controls get the ids from 1000 on. */
export const pkiData = ({ controls = [], requests = [], contents = {} }: Parts) =>
  der.sequence(
    der.sequenceOf(
      controls.map(([type, value, id], index) =>
        der.sequence(
          der.integer(id ?? 1000 + index),
          der.oid(ControlType[type as ControlName] ?? type),
          der.setOf([value]),
        ),
      ),
    ),
    der.sequenceOf(requests),
    der.sequenceOf(
      Object.entries(contents).map(([id, content]) => der.sequence(der.integer(Number(id)), content)),
    ),
    der.sequence(),
  );

export const nonce = (): ControlEntry => ['senderNonce', der.octetString(randomBytes(16))];

/** Version 1 with SHA-1, or version 2 with SHA-256. */
export function witness(secret: string, data: Buffer, version: 1 | 2 = 1) {
  const hash = version === 1 ? 'sha1' : 'sha256';
  const value = der.octetString(
    createHmac(hash, createHash(hash).update(secret).digest()).update(data).digest(),
  );
  return version === 1
    ? value
    : der.sequence(encodeDigestAlgorithm(hash), encodeAlgorithm(HMAC_SHA256), value);
}

export const identityProof = (
  { ref, secret }: { ref: string; secret: string },
  requests: Buffer[],
  version: 1 | 2 = 1,
): ControlEntry[] => [
  ['identification', der.utf8String(ref)],
  [
    version === 1 ? 'identityProof' : 'identityProofV2',
    witness(secret + ref, der.sequenceOf(requests), version),
    900,
  ],
];

/** Without a certificate it is named by key identifier, and without a key it is the no-signature signer. */
export interface Signatory {
  key?: KeyObject;
  certificate?: Certificate;
  omitsCertificate?: boolean;
  hash?: DigestName;
  /** Replaces the signature algorithm's identifier. */
  algorithm?: Buffer;
  omitsAttributes?: boolean;
  unsignedAttributes?: Buffer[];
}

async function signerInfo(type: string, content: Buffer, signatory: Signatory) {
  const { key, certificate, hash = 'sha256', algorithm, omitsAttributes, unsignedAttributes } = signatory;
  const attributes = !omitsAttributes && der.setOf(bindingAttributes(type, content, hash));
  const signer = key && createSigner(key, hash);
  const identifier =
    certificate ??
    (signer ? keyIdentifier(signer.publicKey) : { issuer: nameOf('CN=Dummy Signer'), serial: 0n });
  return der.sequence(
    der.integer(Buffer.isBuffer(identifier) ? 3 : 1),
    encodeIdentifier(identifier),
    encodeDigestAlgorithm(hash),
    der.implicit(0, attributes),
    algorithm ?? signer?.algorithmDer ?? NO_SIGNATURE_ALGORITHM,
    der.octetString(signer ? await signer.sign(attributes || content) : digest(hash, attributes || content)),
    unsignedAttributes && der.implicit(1, der.setOf(unsignedAttributes)),
  );
}

export async function signed(type: string, content: Buffer, ...signatories: Signatory[]) {
  const bag = signatories.flatMap(({ certificate, omitsCertificate }) =>
    certificate && !omitsCertificate ? [certificate.der] : [],
  );
  const signedData = der.sequence(
    der.integer(3),
    der.setOf(signatories.map(({ hash = 'sha256' }) => encodeDigestAlgorithm(hash))),
    encodeEncapsulatedContent(type, content),
    bag.length > 0 && der.implicit(0, der.setOf(bag)),
    der.setOf(await Promise.all(signatories.map((signatory) => signerInfo(type, content, signatory)))),
  );
  return encodeContentInfo(ContentType.signedData, signedData);
}

export const fullRequest = (parts: Parts, ...signatories: Signatory[]) =>
  signed(PKI_DATA, pkiData(parts), ...signatories);

/** What a ContentInfo holds, as it goes inside another layer. */
export const bare = (contentInfo: Buffer) =>
  Asn1.parse(contentInfo, 'ContentInfo').children[1].children[0].bytes;

export async function enveloped(type: string, content: Buffer, recipient: Certificate, cipher?: Cipher) {
  const envelope = await buildEnvelopedData(
    type,
    content,
    { publicKey: recipient.publicKey, identifier: recipient },
    cipher,
  );
  return encodeContentInfo(ContentType.envelopedData, envelope);
}

/** RFC 5652 §5.6, for the gateway's own answers, which always have signed attributes. */
function verifySigner({ content, contentType }: SignedData, signer: SignerInfo, key: PublicKey) {
  const hash = digestNamedBy(signer.digestAlgorithm);
  return (
    attributesBind(signer.signedAttributes, contentType, content!, hash) &&
    verifySignature(
      signatureNamedBy(signer.signatureAlgorithm, hash),
      key,
      signer.signedBytes!,
      signer.signature,
    )
  );
}

/** Insists on a good signature, if it is a full response. */
export function readAnswer(bytes: Buffer) {
  const response = readResponse(Asn1.parse(bytes, 'response'))!;
  const { signed: data, statuses, controls, contents, isSimple } = response;
  const responder = isSimple ? undefined : certificateOf(data, data.signers[0]);
  if (!isSimple) expect(verifySigner(data, data.signers[0], responder!.publicKey)).toBe(true);
  const certificateFor = (key: KeyObject) =>
    data.certificates.find(({ publicKey }) => sameKey(publicKey, publicKeyOf(key)));
  return {
    ...response,
    bytes,
    responder,
    /** Each status as in `1 success` or `5/1 failed badRequest`. */
    verdicts: statuses.map(({ parts, status, failInfo }) =>
      [parts.map((path) => path.join('/')).join(','), status, failInfo].filter(Boolean).join(' '),
    ),
    text: statuses.map(({ text }) => text).join(' '),
    values: (name: ControlName) => valuesOf(controls, name),
    nestedBytes: (id: number) => contents.find((content) => content.id === id)!.contentInfo.bytes,
    certificateFor,
    x509For: (key: KeyObject) => new X509Certificate(certificateFor(key)!.der),
  };
}

export class CmcClient {
  constructor(private readonly gateway: TestGateway) {}

  async send(message: Buffer | Promise<Buffer>, path = '/cmc') {
    const { body, type, headers } = await this.gateway.post(path, await message);
    const answer = readAnswer(body);
    expect(headers.get('content-disposition')).toContain(answer.isSimple ? '.p7c"' : '.p7m"');
    expect(type).toBe(
      `application/pkcs7-mime; smime-type=${answer.isSimple ? 'certs-only' : 'CMC-response'}`,
    );
    return answer;
  }

  /** A key and its certificate, fit to sign with. */
  async holder(subject = 'CN=device', token: Parameters<TestGateway['token']>[0] = {}, key = newKey()) {
    const requests = [await tcr(1, key, { subject })];
    const answer = await this.send(
      fullRequest({ controls: identityProof(await this.gateway.token(token), requests), requests }, { key }),
    );
    expect(answer.verdicts, answer.text).toEqual(['1 success']);
    const certificate = answer.certificateFor(key)!;
    return { key, certificate, serial: answer.x509For(key).serialNumber.toLowerCase() };
  }

  async ra(...profiles: string[]) {
    const holder = await this.holder('CN=Registration Authority');
    await this.gateway
      .get(Certificates)
      .setRaProfiles('test', holder, profiles.length > 0 ? profiles : ['default']);
    return holder;
  }

  async encryptionCertificate(purpose: string, issuer = 'default') {
    return decodeCertificate((await this.gateway.request(`/ca/${issuer}/${purpose}.crt`)).body);
  }
}
