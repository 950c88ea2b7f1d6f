// Builds the CMP messages that no stock client will send, and reads answers.
import { createHash, createHmac, generateKeyPairSync, randomBytes } from 'node:crypto';
import { BODY_TYPES, readEnvelope, type BodyType } from '#modules/protocols/cmp/format/message.js';
import { readStatus } from '#modules/protocols/cmp/format/status.js';
import { encodeAlgorithm } from '#pki/asn1/algorithm-identifier.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { encodeDigestAlgorithm, sha256 } from '#pki/crypto/digest.js';
import { PASSWORD_BASED_MAC } from '#pki/crypto/password-mac.js';
import { createSigner, type Signer } from '#pki/crypto/signature.js';
import { readCertificate } from '#pki/x509/certificate.js';
import { encodeExtensions } from '#pki/x509/extension-builder.js';
import type { Extension } from '#pki/x509/extensions.js';
import { parseName } from '#pki/x509/name-parser.js';
import type { TestGateway } from './test-gateway.js';

export const newSigner = () => createSigner(generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey);
export const generalName = (name: string) => der.explicit(4, parseName(name).der);
export const IMPLICIT_CONFIRM = der.sequence(der.oid('1.3.6.1.5.5.7.4.13'), der.NULL);

export function passwordMac(secret: string | Buffer, iterations = 100) {
  const salt = randomBytes(16);
  const parameters = der.sequence(
    der.octetString(salt),
    encodeDigestAlgorithm('sha256'),
    der.integer(iterations),
    encodeAlgorithm('1.3.6.1.5.5.8.1.2'),
  );
  let key = Buffer.concat([Buffer.from(secret), salt]);
  for (let round = 0; round < iterations; round++) key = createHash('sha256').update(key).digest();
  return {
    algorithmDer: encodeAlgorithm(PASSWORD_BASED_MAC, parameters),
    sign: async (data: Buffer) => createHmac('sha1', key).update(data).digest(),
  };
}

export interface RequestOptions {
  id?: number;
  signer?: Signer;
  /** Null to leave it out. */
  subject?: string | null;
  /** In place of the signer's own key. Null to leave it out. */
  publicKey?: Buffer | null;
  issuer?: string;
  regInfo?: Buffer[];
  extensions?: Extension[];
  controls?: Buffer[];
  /** In place of the signature proof. */
  proof?: (request: Buffer, signer: Signer) => Promise<der.Part> | der.Part;
}

export async function certReqMsg({
  id = 0,
  signer = newSigner(),
  subject = 'CN=device',
  publicKey,
  issuer,
  regInfo = [],
  extensions = [],
  controls = [],
  proof,
}: RequestOptions = {}) {
  const template = der.sequence(
    issuer !== undefined && der.explicit(3, parseName(issuer).der),
    subject !== null && der.explicit(5, parseName(subject).der),
    publicKey !== null && der.implicit(6, publicKey ?? signer.publicKey.der),
    der.implicit(9, encodeExtensions(extensions)),
  );
  const request = der.sequence(der.integer(id), template, der.optionalSequenceOf(controls));
  const signature = async () =>
    der.implicit(1, der.sequence(signer.algorithmDer, der.bitString(await signer.sign(request))));
  return der.sequence(
    request,
    await (proof ? proof(request, signer) : signature()),
    der.optionalSequenceOf(regInfo),
  );
}

export interface MessageOptions {
  pvno?: number;
  sender?: string;
  recipient?: Buffer;
  token?: { ref: string; secret: string };
  iterations?: number;
  signer?: Pick<Signer, 'algorithmDer' | 'sign'>;
  /** For each of these, null leaves the field out. */
  senderKid?: Buffer | null;
  transactionId?: Buffer | null;
  senderNonce?: Buffer | null;
  recipNonce?: Buffer;
  messageTime?: Buffer;
  generalInfo?: Buffer[];
  extraCerts?: Buffer[];
}

export async function cmpMessage(type: BodyType, content: Buffer, options: MessageOptions = {}) {
  const {
    pvno = 2,
    sender = '',
    token,
    transactionId = randomBytes(16),
    senderNonce = randomBytes(16),
    recipNonce,
  } = options;
  const {
    senderKid = token && Buffer.from(token.ref),
    signer = token && passwordMac(token.secret, options.iterations),
  } = options;
  const octets = (tag: number, bytes?: Buffer | null) =>
    der.explicit(tag, bytes ? der.octetString(bytes) : undefined);
  const header = der.sequence(
    der.integer(pvno),
    generalName(sender),
    options.recipient ?? generalName(''),
    der.explicit(0, options.messageTime),
    der.explicit(1, signer?.algorithmDer),
    octets(2, senderKid),
    octets(4, transactionId),
    octets(5, senderNonce),
    octets(6, recipNonce),
    der.explicit(8, der.optionalSequenceOf(options.generalInfo ?? [])),
  );
  const body = der.explicit(BODY_TYPES.indexOf(type), content);
  const protection = signer && der.explicit(0, der.bitString(await signer.sign(der.sequence(header, body))));
  return der.sequence(
    header,
    body,
    protection,
    der.explicit(1, der.optionalSequenceOf(options.extraCerts ?? [])),
  );
}

export const request = async (type: BodyType, options: MessageOptions, ...requests: RequestOptions[]) =>
  cmpMessage(
    type,
    der.sequenceOf(await Promise.all((requests.length > 0 ? requests : [{}]).map(certReqMsg))),
    options,
  );

export const ir = (options: MessageOptions, ...requests: RequestOptions[]) =>
  request('ir', options, ...requests);

export const typeAndValue = (type: string, value?: Buffer) => der.sequence(der.oid(type), value);

export const certStatus = (certificate: Buffer, id = 0, status?: number) =>
  der.sequence(
    der.octetString(sha256(certificate)),
    der.integer(id),
    status !== undefined && der.sequence(der.integer(status)),
  );

function readResponse(node: Asn1) {
  const [id, status, keyPair] = node.children;
  const certificate =
    keyPair?.children[0]?.contextTag === 0
      ? readCertificate(keyPair.children[0].inner('certificate'))
      : undefined;
  const [first, second] = keyPair?.children ?? [];
  return {
    id: Number(id!.bigint('id')),
    ...readStatus(status!),
    ...{ certificate, keyPair },
    encryptedCert: first?.contextTag === 1 ? first.inner('encryptedCert') : undefined,
    privateKey: second?.inner('privateKey'),
  };
}

export function readAnswer(bytes: Buffer) {
  const envelope = readEnvelope(Asn1.parse(bytes, 'answer'));
  const { type, content } = envelope.body();
  const responses = ['ip', 'cp', 'kup', 'ccp'].includes(type)
    ? content.children.at(-1)!.children.map(readResponse)
    : [];
  const statusNode =
    type === 'error' || type === 'krp'
      ? content.children[0]
      : type === 'rp'
        ? content.children[0]!.children[0]
        : undefined;
  const { status, text, failures } = statusNode
    ? readStatus(statusNode)
    : (responses[0] ?? { status: undefined, text: '', failures: [] });
  const { header } = envelope;
  return {
    ...{ bytes, envelope, header, type, content, responses, status, text, failures },
    certificate: responses[0]?.certificate,
    isMaced: header.protectionAlg?.oid === PASSWORD_BASED_MAC,
    /** The header fields with which to go on in this transaction. */
    next: { transactionId: header.transactionId, recipNonce: header.senderNonce },
  };
}

export async function sendCmp(gateway: TestGateway, message: Buffer | Promise<Buffer>, path = '/cmp') {
  const { status, type, body } = await gateway.post(path, await message);
  if (status !== 200 || type !== 'application/pkixcmp') throw new Error(`HTTP ${status} ${type}: ${body}`);
  return readAnswer(body);
}
