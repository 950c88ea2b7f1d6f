import { explainCertReqMessages, explainPkcs10 } from '#dispatch/explain/certification-requests.js';
import {
  MAX_KEYS_TRIED,
  nodeOf,
  orProblem,
  suppliedKeys,
  type Explainer,
  type Finding,
} from '#dispatch/explain/explainer.js';
import { readAlgorithm } from '#pki/asn1/algorithm-identifier.js';
import type { Asn1 } from '#pki/asn1/asn1.js';
import { Tag } from '#pki/asn1/tags.js';
import { DH_BASED_MAC } from '#pki/crmf/agreement.js';
import { readCertTemplate } from '#pki/crmf/crmf.js';
import { isPasswordMac, PBMAC1, readPasswordMac } from '#pki/crypto/password-mac.js';
import type { PublicKey } from '#pki/crypto/public-key.js';
import { signatureNamedBy } from '#pki/crypto/signature-algorithm.js';
import { verifySignature } from '#pki/crypto/signature.js';
import { readPkcs10 } from '#pki/csr/pkcs10.js';
import { attempt } from '#pki/errors.js';
import { quoted } from '#pki/text.js';
import { readCertificate } from '#pki/x509/certificate.js';
import { readExtensions } from '#pki/x509/extensions.js';
import { formatGeneralName, type GeneralName } from '#pki/x509/general-name.js';
import { formatName, isEmptyName } from '#pki/x509/name.js';
import { revocationDetailsIn } from '#pki/x509/revocation-reason.js';
import { formatSerial } from '#pki/x509/serial.js';
import { infoNameOf } from './format/info-types.js';
import { looksLikeCmp, readEnvelope, readInfos, type BodyType, type Envelope } from './format/message.js';
import { readStatus } from './format/status.js';

type BodyFinding = Pick<Finding, 'requests' | 'quirks' | 'details' | 'problem'>;

const STATUS_NAMES = [
  'accepted',
  'grantedWithMods',
  'rejection',
  'waiting',
  'revocationWarning',
  'revocationNotification',
  'keyUpdateWarning',
];

function describeStatus(node: Asn1 | undefined): string {
  if (!node) return 'accepted';
  const { status, text, failures } = readStatus(node);
  return [STATUS_NAMES[status] ?? `status ${status}`, ...failures, ...(text ? [quoted(text)] : [])].join(
    ', ',
  );
}

function describeResponse({ children: [id, status, keyPair] }: Asn1): string {
  const delivered = keyPair?.tag === Tag.sequence ? keyPair.children[0] : undefined;
  const certificate =
    delivered?.contextTag === 0 ? readCertificate(delivered.inner('certificate')) : undefined;
  const what = certificate
    ? `; certificate ${formatSerial(certificate.serial)} for ${formatName(certificate.subject)}`
    : delivered
      ? '; an encrypted certificate'
      : '';
  return `${String(id?.bigint('certReqId'))}: ${describeStatus(status)}${what}`;
}

function describeRevocation({ children }: Asn1): string {
  const [template] = children;
  const { serial, issuer, subject } = template
    ? readCertTemplate(template)
    : { serial: undefined, issuer: undefined, subject: undefined };
  const { reason } = revocationDetailsIn(
    readExtensions(children.slice(1).find(({ tag }) => tag === Tag.sequence)),
  );
  const which =
    serial === undefined
      ? `subject ${subject ? formatName(subject) : 'unnamed'}`
      : `serial ${formatSerial(serial)}`;
  return `${which}${issuer ? ` of ${formatName(issuer)}` : ''}: ${reason}`;
}

async function nested(content: Asn1): Promise<BodyFinding> {
  // RFC 2510 nests one message, and later versions a list.
  const messages = content.children[0]?.children[0]?.tag === Tag.integer ? [content] : content.children;
  const inner = await Promise.all(messages.map(explainMessage));
  return {
    requests: inner.flatMap(({ requests = [] }) => requests),
    quirks: inner.flatMap(({ quirks = [] }) => quirks),
    details: {
      inner: inner.map(({ type, sender = '', protection = '' }) => `${type} from ${sender}; ${protection}`),
    },
  };
}

const responses = (content: Asn1): BodyFinding => ({
  details: { responses: content.children.at(-1)?.children.map(describeResponse) },
});
const firstStatus = ({ children }: Asn1): BodyFinding => ({
  details: { status: describeStatus(children[0]) },
});
const infoTypes = (content: Asn1): BodyFinding => ({
  details: { info: readInfos(content).map(({ type }) => infoNameOf(type)) },
});
const polls = ({ children }: Asn1): BodyFinding => ({
  details: { certReqIds: children.map((item) => String(item.children[0]?.bigint('certReqId'))) },
});

const BODIES: Record<BodyType, readonly [string, ((content: Asn1) => BodyFinding | Promise<BodyFinding>)?]> =
  {
    ir: ['initialization request', explainCertReqMessages],
    ip: ['initialization response', responses],
    cr: ['certification request', explainCertReqMessages],
    cp: ['certification response', responses],
    p10cr: ['PKCS#10 certification request', (content) => explainPkcs10(readPkcs10(content))],
    popdecc: ['challenge'],
    popdecr: ['answer to a challenge'],
    kur: ['key update request', explainCertReqMessages],
    kup: ['key update response', responses],
    krr: ['key recovery request', explainCertReqMessages],
    krp: ['key recovery response', firstStatus],
    rr: ['revocation request', ({ children }) => ({ details: { revoke: children.map(describeRevocation) } })],
    rp: [
      'revocation response',
      ({ children }) => ({ details: { status: children[0]?.children.map(describeStatus) } }),
    ],
    ccr: ['cross-certification request', explainCertReqMessages],
    ccp: ['cross-certification response', responses],
    ckuann: ['CA key update announcement'],
    cann: ['certificate announcement'],
    rann: ['revocation announcement'],
    crlann: ['CRL announcement'],
    pkiconf: ['confirmation'],
    nested: ['nested message', nested],
    genm: ['general message', infoTypes],
    genp: ['general response', infoTypes],
    error: ['error message', firstStatus],
    certConf: [
      'certificate confirmation',
      ({ children }) => ({
        details: {
          status: children.map((item) =>
            describeStatus(item.children.find(({ tag }) => tag === Tag.sequence)),
          ),
        },
      }),
    ],
    pollReq: ['poll request', polls],
    pollRep: ['poll response', polls],
  };

function explainProtection(
  envelope: Envelope,
  requestKeys: readonly PublicKey[],
): Pick<Finding, 'protection' | 'algorithms' | 'quirks'> {
  const { header, protection, protectedPart, extraCerts } = envelope;
  const identifier = header.protectionAlg;
  if (!identifier || !protection) return { protection: 'none' };
  if (identifier.oid === DH_BASED_MAC) return { protection: 'DHBasedMac, which only the gateway can check' };
  if (isPasswordMac(identifier)) {
    const { algorithms } = readPasswordMac(identifier, Number.MAX_SAFE_INTEGER);
    const [first] = identifier.parameters?.children ?? [];
    const parameters =
      identifier.oid === PBMAC1 && first ? readAlgorithm(first).parameters : identifier.parameters;
    const iterations = parameters?.children.find(({ tag }) => tag === Tag.integer)?.number('iterations') ?? 0;
    const quirks = [
      !header.senderKid && "There is no senderKID, so the sender's common name is the token's reference.",
    ];
    return {
      protection: `MAC under a shared secret (${algorithms.join(', ')}, ${iterations} iterations)`,
      algorithms,
      quirks,
    };
  }
  const algorithm = signatureNamedBy(identifier);
  const signs = (key: PublicKey | undefined): boolean =>
    key !== undefined && attempt(() => verifySignature(algorithm, key, protectedPart, protection)) === true;
  const certificates = extraCerts
    .slice(0, MAX_KEYS_TRIED)
    .map((node) => attempt(() => readCertificate(node)));
  const signer = certificates.find((certificate) => signs(certificate?.publicKey));
  const verdict = signer
    ? `verifies under the enclosed certificate ${formatName(signer.subject)}, issued by ${formatName(signer.issuer)}`
    : requestKeys.some(signs)
      ? 'verifies under the key that it asks to certify'
      : 'verifies under no enclosed certificate';
  return {
    protection: `signature (${algorithm.scheme}, ${algorithm.digest}); ${verdict}`,
    algorithms: [algorithm.digest],
    quirks: [signer && signer !== certificates[0] && "The signer's certificate is not first in extraCerts."],
  };
}

const describeParty = (party: GeneralName): string =>
  party.name ? party.value || 'NULL-DN' : formatGeneralName(party);

function describeKeyId(id: Buffer | undefined): string | undefined {
  return id && (/^[ -~]+$/.test(id.toString('latin1')) ? quoted(id.toString()) : id.toString('hex'));
}

async function explainMessage(node: Asn1): Promise<Finding> {
  const envelope = readEnvelope(node);
  const { header } = envelope;
  const { type, content } = envelope.body();
  const [name, readBody] = BODIES[type];
  const body = await orProblem(() => readBody?.(content) ?? {});
  const protection = await orProblem(() => explainProtection(envelope, suppliedKeys(body)));
  const messageTime = node.children[0]?.children
    .slice(3)
    .find(({ contextTag }) => contextTag === 0)
    ?.children[0]?.content.toString('latin1');
  const opens = body.requests !== undefined;
  return {
    protocol: 'cmp',
    type: `CMP ${name} (${type})`,
    version: String(header.pvno),
    sender: describeParty(header.sender),
    protection: protection.protection,
    algorithms: protection.algorithms,
    details: {
      recipient: describeParty(header.recipient),
      senderKid: describeKeyId(header.senderKid),
      transactionId: header.transactionId?.toString('hex'),
      messageTime: messageTime && quoted(messageTime),
      freeText: header.freeText.map(quoted),
      generalInfo: header.generalInfo.map((info) => infoNameOf(info.type)),
      ...body.details,
    },
    requests: body.requests,
    quirks: [
      header.recipient.name && isEmptyName(header.recipient.name) && 'The recipient is the NULL-DN.',
      messageTime !== undefined && !messageTime.endsWith('Z') && 'The messageTime is not in UTC.',
      header.transactionId &&
        header.transactionId.length < 16 &&
        `The transactionID has only ${header.transactionId.length} bytes.`,
      header.senderNonce &&
        header.senderNonce.length < 16 &&
        `The senderNonce has only ${header.senderNonce.length} bytes.`,
      opens && header.recipNonce && 'The first message of the transaction has a recipNonce.',
      ...(protection.quirks ?? []),
      ...(body.quirks ?? []),
    ],
    problem: body.problem ?? protection.problem,
  };
}

export const cmpExplainer: Explainer = {
  protocol: 'cmp',
  type: 'CMP message',
  recognizes: looksLikeCmp,
  explain: (message) => explainMessage(nodeOf(message)),
};
