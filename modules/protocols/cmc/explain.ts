import {
  foundInCrmf,
  foundInPkcs10,
  nameQuirks,
  pkcs10Quirks,
} from '#dispatch/explain/certification-requests.js';
import { LIMITS, orProblem, suppliedKeys, type Finding } from '#dispatch/explain/inspection.js';
import type { Asn1 } from '#pki/asn1/asn1.js';
import { algorithmsOf } from '#pki/cms/authenticated-data.js';
import type { EnvelopedData } from '#pki/cms/enveloped-data.js';
import type { CmsIdentifier } from '#pki/cms/identifier.js';
import { certificateOf, digestsOf, verifySigner } from '#pki/cms/signed-data.js';
import type { SignedData, SignerInfo } from '#pki/cms/signed-data.js';
import { readCipher } from '#pki/crypto/cipher.js';
import { RSA_ENCRYPTION, type PublicKey } from '#pki/crypto/public-key.js';
import { attempt } from '#pki/errors.js';
import { quoted } from '#pki/text.js';
import type { Certificate } from '#pki/x509/certificate.js';
import { formatName } from '#pki/x509/name.js';
import { formatSerial } from '#pki/x509/serial.js';
import { controlNameOf, NO_SIGNATURE } from './format/identifiers.js';
import { valuesOf, type Control, type PkiData } from './format/pki-data.js';
import type { CmcResponse } from './format/response-reader.js';
import type { StatusInfo } from './format/status.js';
import { WindowsType } from './format/windows.js';
import { unwrapRequest, type Wrapping } from './format/wrappings.js';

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

function describeSigner(data: SignedData, signer: SignerInfo, requestKeys: readonly PublicKey[]): string {
  if (!isReal(signer)) return 'a no-signature signer, which proves nothing';
  const signs = (key: PublicKey): boolean => attempt(() => verifySigner(data, signer, key)) === true;
  const certificate = certificateOf(data, signer);
  const verdict = certificate
    ? `${signs(certificate.publicKey) ? 'verifies' : 'does not verify'} under the enclosed certificate ${formatName(certificate.subject)}, issued by ${formatName(certificate.issuer)}`
    : requestKeys.some(signs)
      ? 'verifies under the key that it asks to certify'
      : `names ${describeIdentifier(signer.identifier)}, and verifies under nothing enclosed`;
  return `signature (${attempt(() => digestsOf(signer).join(', ')) ?? 'unknown algorithm'}), which ${verdict}`;
}

function describeEnvelope({ algorithm, recipients }: EnvelopedData): string {
  const names = recipients.map((each) =>
    'identifier' in each ? describeIdentifier(each.identifier) : 'a password',
  );
  return `encrypted (${attempt(() => readCipher(algorithm).cipher.name) ?? algorithm.oid}) for ${names.join(' and ')}`;
}

function describeWrapping({ kind, data }: Wrapping, requestKeys: readonly PublicKey[]): string[] {
  if (kind === 'signed') return data.signers.map((signer) => describeSigner(data, signer, requestKeys));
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

function inspectBody(body: PkiData, depth: number): Partial<Finding> {
  const { controls, isSimple } = body;
  const inner = body.contents.map(({ contentInfo }) => inspectCmcRequest(contentInfo, depth));
  const first = (name: Parameters<typeof valuesOf>[1]): Asn1 | undefined => valuesOf(controls, name)[0];
  const own = body.requests.map((request): Partial<Finding> => {
    const id = String(request.id);
    if (request.kind === 'other')
      return { problem: `The request ${id} is of the unknown type ${request.type}.` };
    return request.kind === 'pkcs10'
      ? { requests: [foundInPkcs10(request.pkcs10, id)], quirks: pkcs10Quirks(request.pkcs10) }
      : { requests: [foundInCrmf(request.crmf)], quirks: nameQuirks(request.crmf.template.subject) };
  });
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

export function inspectCmcRequest(node: Asn1, depth = 0): Finding {
  const { wrappings, body } = unwrapRequest(node, { limits: LIMITS, depth });
  const content = orProblem(() => (body ? inspectBody(body, depth + wrappings.length) : {}));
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
      ...wrappings.flatMap((wrapping) => describeWrapping(wrapping, suppliedKeys(content))),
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

export function inspectCmcResponse({ signed, isSimple, statuses, controls }: CmcResponse): Finding {
  return {
    protocol: 'cmc',
    type: isSimple ? 'CMC Simple PKI Response, or another bag of certificates' : 'CMC Full PKI Response',
    protection: signed.signers.map((signer) => describeSigner(signed, signer, [])).join('; ') || 'none',
    details: {
      status: statuses.map(describeStatus),
      controls: controlNames(controls),
      certificates: signed.certificates.map(describeCertificate),
      crls: signed.crls.length > 0 ? String(signed.crls.length) : undefined,
    },
  };
}
