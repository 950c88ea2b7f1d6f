import { explainPkcs10, foundInCrmf, nameQuirks } from '#dispatch/explain/certification-requests.js';
import {
  LIMITS,
  nodeOf,
  orProblem,
  suppliedKeys,
  type Explainer,
  type Finding,
} from '#dispatch/explain/explainer.js';
import type { Asn1 } from '#pki/asn1/asn1.js';
import { algorithmsOf } from '#pki/cms/authenticated-data.js';
import type { EnvelopedData } from '#pki/cms/enveloped-data.js';
import type { CmsIdentifier } from '#pki/cms/identifier.js';
import { certificateOf, digestsOf, verifySigner } from '#pki/cms/signed-data.js';
import type { SignedData, SignerInfo } from '#pki/cms/signed-data.js';
import { readCipher } from '#pki/crypto/cipher.js';
import { RSA_ENCRYPTION, type PublicKey } from '#pki/crypto/public-key.js';
import { looksLikePkcs10, NO_SIGNATURE, readPkcs10 } from '#pki/csr/pkcs10.js';
import { attempt, ignoreBadInput } from '#pki/errors.js';
import { quoted } from '#pki/text.js';
import type { Certificate } from '#pki/x509/certificate.js';
import { formatName } from '#pki/x509/name.js';
import { formatSerial } from '#pki/x509/serial.js';
import { controlNameOf } from './format/identifiers.js';
import { valuesOf, type Control, type PkiData, type TaggedRequest } from './format/pki-data.js';
import { readResponse, type CmcResponse } from './format/response-reader.js';
import type { StatusInfo } from './format/status.js';
import { WindowsType } from './format/windows.js';
import { looksLikeCmc, unwrapRequest, type Wrapping } from './format/wrappings.js';

const IDENTITY_PROOFS = ['identityProof', 'identityProofV2'] as const;

const controlNames = (controls: readonly Control[]): string[] =>
  controls.map(({ type }) => controlNameOf(type) ?? `unknown control ${type}`);

const describeCertificate = ({ serial, subject }: Certificate): string =>
  `${formatSerial(serial)} for ${formatName(subject)}`;

const describeIdentifier = (identifier: CmsIdentifier): string =>
  Buffer.isBuffer(identifier)
    ? `the key ${identifier.toString('hex')}`
    : `the certificate ${formatSerial(identifier.serial)} of ${formatName(identifier.issuer)}`;

const isReal = (signer: SignerInfo): boolean => signer.signatureAlgorithm.oid !== NO_SIGNATURE;

async function verdictOn(
  data: SignedData,
  signer: SignerInfo,
  requestKeys: readonly PublicKey[],
): Promise<string> {
  const signs = (key: PublicKey): Promise<boolean | undefined> =>
    verifySigner(data, signer, key).catch(ignoreBadInput);
  const certificate = certificateOf(data, signer);
  if (certificate)
    return `${(await signs(certificate.publicKey)) ? 'verifies' : 'does not verify'} under the enclosed certificate ${formatName(certificate.subject)}, issued by ${formatName(certificate.issuer)}`;
  for (const key of requestKeys)
    if (await signs(key)) return 'verifies under the key that it asks to certify';
  return `names ${describeIdentifier(signer.identifier)}, and verifies under nothing enclosed`;
}

async function describeSigner(
  data: SignedData,
  signer: SignerInfo,
  requestKeys: readonly PublicKey[],
): Promise<string> {
  if (!isReal(signer)) return 'a no-signature signer, which proves nothing';
  const digests = attempt(() => digestsOf(signer).join(', ')) ?? 'unknown algorithm';
  return `signature (${digests}), which ${await verdictOn(data, signer, requestKeys)}`;
}

const describeSigners = (data: SignedData, requestKeys: readonly PublicKey[]): Promise<string[]> =>
  Promise.all(data.signers.map((signer) => describeSigner(data, signer, requestKeys)));

function describeEnvelope({ algorithm, recipients }: EnvelopedData): string {
  const names = recipients.map((each) =>
    'identifier' in each ? describeIdentifier(each.identifier) : 'a password',
  );
  return `encrypted (${attempt(() => readCipher(algorithm).cipher.name) ?? algorithm.oid}) for ${names.join(' and ')}`;
}

async function describeWrapping(
  { kind, data }: Wrapping,
  requestKeys: readonly PublicKey[],
): Promise<string[]> {
  if (kind === 'signed') return describeSigners(data, requestKeys);
  return [kind === 'enveloped' ? describeEnvelope(data) : 'MAC under a shared secret'];
}

function algorithmsIn({ kind, data }: Wrapping): string[] {
  if (kind === 'signed') return data.signers.filter(isReal).flatMap(digestsOf);
  return kind === 'enveloped' ? [readCipher(data.algorithm).cipher.name] : algorithmsOf(data);
}

function signerQuirks({ signatureAlgorithm, unsignedAttributes }: SignerInfo): (string | false)[] {
  return [
    signatureAlgorithm.oid === RSA_ENCRYPTION && 'The signature algorithm is named as rsaEncryption.',
    unsignedAttributes.some(({ type }) => type === WindowsType.archivedKey) &&
      'A private key for archival comes in an unsigned attribute, as Windows sends it.',
  ];
}

async function explainRequest(request: TaggedRequest): Promise<Partial<Finding>> {
  const id = String(request.id);
  if (request.kind === 'other')
    return { problem: `The request ${id} is of the unknown type ${request.type}.` };
  return request.kind === 'pkcs10'
    ? explainPkcs10(request.pkcs10, id)
    : { requests: [await foundInCrmf(request.crmf)], quirks: nameQuirks(request.crmf.template.subject) };
}

async function explainBody(body: PkiData, depth: number): Promise<Partial<Finding>> {
  const { controls, isSimple } = body;
  const inner = await Promise.all(
    body.contents.map(({ contentInfo }) => explainFullRequest(contentInfo, depth)),
  );
  const first = (name: Parameters<typeof valuesOf>[1]): Asn1 | undefined => valuesOf(controls, name)[0];
  const own = await Promise.all(body.requests.map(explainRequest));
  const parts = [...own, ...inner];
  const identification = first('identification')?.text('identification');
  return {
    sender: identification && `token ${quoted(identification)}`,
    details: {
      controls: controlNames(controls),
      transactionId: first('transactionId')?.bigint('transactionId').toString(),
      inner: inner.map(({ type, protection = '' }) => `${type}; ${protection}`),
    },
    requests: parts.flatMap(({ requests = [] }) => requests),
    quirks: [
      isSimple && 'A PKCS#10 request stands in the CMS content, with no PKIData.',
      !isSimple && !first('senderNonce') && 'There is no senderNonce.',
      ...parts.flatMap(({ quirks = [] }) => quirks),
    ],
    problem: parts.find(({ problem }) => problem)?.problem,
  };
}

async function explainFullRequest(node: Asn1, depth = 0): Promise<Finding> {
  const { wrappings, body } = unwrapRequest(node, { limits: LIMITS, depth });
  const content = body ? await orProblem(() => explainBody(body, depth + wrappings.length)) : {};
  const keys = suppliedKeys(content);
  const protections = await Promise.all(wrappings.map((wrapping) => describeWrapping(wrapping, keys)));
  const signed = wrappings.flatMap(({ kind, data }) => (kind === 'signed' ? [data] : []));
  const [certificate] = signed.flatMap((data) =>
    data.signers.flatMap((each) => certificateOf(data, each) ?? []),
  );
  return {
    ...content,
    protocol: 'cmc',
    type: body ? 'CMC Full PKI Request' : 'CMC request that only its recipient can decrypt',
    sender: content.sender ?? (certificate && formatName(certificate.subject)),
    protection: [
      ...protections.flat(),
      ...(IDENTITY_PROOFS.some((name) => body && valuesOf(body.controls, name).length > 0)
        ? ['identity proof under a shared secret']
        : []),
    ].join('; '),
    algorithms: wrappings.flatMap((wrapping) => attempt(() => algorithmsIn(wrapping)) ?? []),
    quirks: [...signed.flatMap(({ signers }) => signers.flatMap(signerQuirks)), ...(content.quirks ?? [])],
  };
}

const describeStatus = ({ parts, status, failInfo, text }: StatusInfo): string =>
  `${parts.map((path) => path.join('.')).join(', ')}: ${[status, failInfo, text && quoted(text)].filter(Boolean).join(', ')}`;

async function explainResponse({
  signed,
  isSimple,
  statuses,
  controls,
}: CmcResponse): Promise<Partial<Finding>> {
  return {
    type: isSimple ? 'CMC Simple PKI Response, or another bag of certificates' : 'CMC Full PKI Response',
    protection: (await describeSigners(signed, [])).join('; ') || 'none',
    details: {
      status: statuses.map(describeStatus),
      controls: controlNames(controls),
      certificates: signed.certificates.map(describeCertificate),
      crls: signed.crls.length > 0 ? String(signed.crls.length) : undefined,
    },
  };
}

const responseIn = (node: Asn1): CmcResponse | undefined => attempt(() => readResponse(node));

export const cmcExplainer: Explainer = {
  protocol: 'cmc',
  type: 'CMC message',
  recognizes: (message) =>
    message.kind === 'ber' && (looksLikeCmc(message.node) || responseIn(message.node) !== undefined),
  explain(message) {
    const node = nodeOf(message);
    const response = responseIn(node);
    return response ? explainResponse(response) : explainFullRequest(node);
  },
};

/** The Simple PKI Request (RFC 2797 §4.1). */
export const pkcs10Explainer: Explainer = {
  protocol: 'pkcs10',
  type: 'PKCS#10 request',
  recognizes: (message) => message.kind === 'ber' && looksLikePkcs10(message.node),
  async explain(message) {
    const request = readPkcs10(nodeOf(message));
    const protection =
      request.challengePassword === undefined
        ? 'none: anonymous, unless its key is registered'
        : 'challengePassword';
    return { protection, ...(await explainPkcs10(request)) };
  },
};
