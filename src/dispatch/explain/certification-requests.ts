// PKCS#10 and CRMF, bare or inside another protocol.
import { fromPkcs10, fromTemplate } from '#enrollment/translation.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import { Tag } from '#pki/asn1/tags.js';
import { readCertReqMsg, type CertReqMsg } from '#pki/crmf/crmf.js';
import { RSA_ENCRYPTION, type PublicKey } from '#pki/crypto/public-key.js';
import { NO_SIGNATURE, Pkcs10Attribute, type Pkcs10 } from '#pki/csr/pkcs10.js';
import { checkCrmfSignature, checkSignature, selfSignatureOf, type Possession } from '#pki/csr/possession.js';
import { attempt } from '#pki/errors.js';
import { isEmptyName, type Name } from '#pki/x509/name.js';
import type { Finding, FoundRequest } from './explainer.js';
import { labelOf } from './labels.js';

type Quirks = NonNullable<Finding['quirks']>;

const ECDSA_WITH_SPECIFIED = '1.2.840.10045.4.3';
/** RFC 2875 and RFC 6955 */
const DISCRETE_LOG_PROOF = /^1\.3\.6\.1\.5\.5\.7\.6\.[4-8]$/;
const DIFFIE_HELLMAN_PROOF = /^1\.3\.6\.1\.5\.5\.7\.6\.([3-8]|1[5-8]|2[5-8])$/;
const OLD_STRINGS: Partial<Record<number, string>> = {
  [Tag.t61String]: 'T61String',
  [Tag.bmpString]: 'BMPString',
  [Tag.universalString]: 'UniversalString',
};

export function nameQuirks(name: Name | undefined): Quirks {
  if (!name || isEmptyName(name)) return ['The request has no subject.'];
  const values = Asn1.parse(name.der, 'name').children.flatMap((rdn) =>
    rdn.children.flatMap(({ children }) => children.slice(1)),
  );
  const breaksPrintable = ({ tag, content }: Asn1): boolean =>
    tag === Tag.printableString && /[^A-Za-z0-9 '()+,./:=?-]/.test(content.toString('latin1'));
  return [
    ...values.map(({ tag }) => OLD_STRINGS[tag] && `The subject uses ${OLD_STRINGS[tag]}.`),
    values.some(breaksPrintable) && 'The subject has characters that PrintableString forbids.',
    values.some(({ content }) => content.length === 0) && 'A part of the subject is empty.',
    name.rdns.some((rdn) => rdn.length > 1) && 'A part of the subject has several values.',
  ];
}

function keyQuirks(key: PublicKey | undefined): Quirks {
  const lacksNull =
    key?.algorithm === RSA_ENCRYPTION && Asn1.parse(key.der, 'key').children[0]?.children.length === 1;
  return [lacksNull && 'The RSA key has no NULL parameters.'];
}

function pkcs10Quirks({
  version,
  subject,
  publicKey,
  attributes,
  signatureAlgorithm,
  signedBytes,
  challengePassword,
}: Pkcs10): Quirks {
  const valuesOf = (type: string): readonly Asn1[] | undefined =>
    attributes.find((attribute) => attribute.type === type)?.values;
  const requested = valuesOf(Pkcs10Attribute.extensionRequest);
  const statesFalse = requested?.[0]?.children.some(
    ({ children: [, flag] }) => flag?.tag === Tag.boolean && flag.content[0] === 0,
  );
  const password = valuesOf(Pkcs10Attribute.challengePassword)?.[0]?.text('challengePassword');
  return [
    version !== 0 && `The version is ${version} and not 0.`,
    ...nameQuirks(subject),
    ...keyQuirks(publicKey),
    Asn1.parse(signedBytes, 'request').children.length < 4 && 'The attributes field is missing.',
    requested && !requested[0]?.children.length && 'The extension request is empty.',
    valuesOf(Pkcs10Attribute.microsoftExtensionRequest) &&
      "Extensions are asked for under Microsoft's own OID.",
    statesFalse && 'An extension has "critical FALSE" written out.',
    password !== undefined &&
      password !== (challengePassword ?? '') &&
      'The challengePassword ends in a NUL or a line break.',
    signatureAlgorithm.oid === ECDSA_WITH_SPECIFIED && 'The signature algorithm is ecdsa-with-Specified.',
  ];
}

/** A Diffie-Hellman proof takes the CA's private key to check. */
const NEEDS_CA_KEY: Possession = {
  kind: 'unsupported',
  problem: 'Only the gateway can check this proof, with its own private key.',
};

const ABSENT: Possession = { kind: 'absent' };

async function foundInPkcs10(request: Pkcs10, id?: string): Promise<FoundRequest> {
  const extensionAttributes: readonly string[] = [
    Pkcs10Attribute.extensionRequest,
    Pkcs10Attribute.microsoftExtensionRequest,
  ];
  const controls = request.attributes
    .filter(({ type }) => !extensionAttributes.includes(type))
    .map(({ type }) => labelOf(type));
  const { oid } = request.signatureAlgorithm;
  const stated = oid === NO_SIGNATURE ? ABSENT : DIFFIE_HELLMAN_PROOF.test(oid) ? NEEDS_CA_KEY : undefined;
  const slowProof = DISCRETE_LOG_PROOF.test(oid) ? request : undefined;
  const possession = stated ?? (await checkSignature(selfSignatureOf(request)));
  return { id, asked: fromPkcs10(request, possession), controls, slowProof };
}

/** What a PKCS#10 request asks for, whichever protocol carries it. */
export const explainPkcs10 = async (
  request: Pkcs10,
  id?: string,
): Promise<Pick<Finding, 'requests' | 'quirks'>> => ({
  requests: [await foundInPkcs10(request, id)],
  quirks: pkcs10Quirks(request),
});

async function crmfPossession(request: CertReqMsg): Promise<Possession> {
  const { proof } = request;
  if (!proof) return ABSENT;
  if (proof.kind === 'raVerified') return proof;
  if (proof.kind === 'signature') return checkCrmfSignature(request, proof);
  // subsequentMessage (RFC 4211 §4.2)
  const method =
    proof.choice.contextTag === 1 ? attempt(() => proof.choice.number('subsequentMessage')) : undefined;
  return method === undefined
    ? NEEDS_CA_KEY
    : { kind: 'deferred', method: method === 0 ? 'encrypted-certificate' : 'challenge' };
}

export async function foundInCrmf(request: CertReqMsg): Promise<FoundRequest> {
  const possession = await crmfPossession(request);
  const { id, template, controls, regInfo } = request;
  const { publicKey } = template;
  return {
    id: String(id),
    asked: {
      ...fromTemplate(template),
      key: publicKey ? { kind: 'supplied', publicKey, possession } : { kind: 'generated' },
    },
    controls: [...controls, ...regInfo].map(({ type }) => labelOf(type)),
  };
}

function crmfQuirks(node: Asn1, { template, proof }: CertReqMsg): Quirks {
  const encodedProof = node.children[1];
  return [
    ...nameQuirks(template.subject),
    ...keyQuirks(template.publicKey),
    proof?.kind === 'raVerified' && encodedProof?.isConstructed && 'raVerified is tagged explicitly.',
    proof?.kind === 'signature' &&
      encodedProof?.children.length === 1 &&
      'The signature proof is tagged explicitly.',
    proof?.kind === 'signature' &&
      proof.input &&
      'The signature proof covers poposkInput and not the template.',
  ];
}

export async function explainCertReqMessages(node: Asn1): Promise<Pick<Finding, 'requests' | 'quirks'>> {
  const messages = node.items('CertReqMessages').map((item) => ({ item, request: readCertReqMsg(item) }));
  return {
    requests: await Promise.all(messages.map(({ request }) => foundInCrmf(request))),
    quirks: messages.flatMap(({ item, request }) => crmfQuirks(item, request)),
  };
}
