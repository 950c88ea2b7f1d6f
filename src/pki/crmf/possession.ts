// Every proof of possession in a CertReqMsg (RFC 4211 §4), and the private key that it may hand over.
import type { KeyObject } from 'node:crypto';
import { encodeAlgorithm, type AlgorithmIdentifier } from '../asn1/algorithm-identifier.js';
import { Asn1 } from '../asn1/asn1.js';
import * as der from '../asn1/der.js';
import { secretsEqual } from '../crypto/digest.js';
import { canAgree, sameGroup } from '../crypto/key-agreement.js';
import { describeKey, sameKey, type PublicKey } from '../crypto/public-key.js';
import { checkDhProof } from '../csr/dh-proof.js';
import { checkCrmfSignature, failedPossession, type Possession } from '../csr/possession.js';
import { attempt, malformed } from '../errors.js';
import type { Certificate } from '../x509/certificate.js';
import { alternativeNamesIn } from '../x509/extensions.js';
import { directoryName, sameGeneralName, type GeneralName } from '../x509/general-name.js';
import { COMMON_NAME } from '../x509/name-attributes.js';
import { attributeValues, formatName } from '../x509/name.js';
import { DH_BASED_MAC, readAgreedMac } from './agreement.js';
import { archiveOptionsOf } from './controls.js';
import type { CertReqMsg, CertTemplate } from './crmf.js';
import { openPrivateKey, readEncryptedKey, type Encrypted } from './encryption.js';
import { readPkMac, type PkMac, type SignatureProof } from './proof.js';

/** What a client may have encrypted to or agreed with. It is asked for only where a request needs it. */
export type OwnKeys = () => Promise<readonly { certificate: Certificate; privateKey: KeyObject }[]>;

export interface CrmfKeyFindings {
  readonly possession: Possession;
  /** Set where archival is asked for. It lacks the key where that is unreadable or is another's. */
  readonly archival?: { readonly privateKey?: Buffer };
  /** The cipher around the key to archive. */
  readonly algorithms: readonly string[];
}

const STATIC_DH_OID = '1.3.6.1.5.5.7.6.3';
const STATIC_DH: AlgorithmIdentifier = {
  oid: STATIC_DH_OID,
  parameters: undefined,
  der: encodeAlgorithm(STATIC_DH_OID),
};

const invalid = (problem: string): Possession => ({ kind: 'invalid', problem });

/** §4.2.1: or someone could build a request around another's encrypted key, and have it recovered. */
function isNameIn({ subject, extensions }: CertTemplate, owner: GeneralName | string): boolean {
  const names = [...(subject ? [directoryName(subject)] : []), ...alternativeNamesIn(extensions)];
  if (typeof owner !== 'string') return names.some((name) => sameGeneralName(name, owner));
  const ofSubject = subject ? [formatName(subject), ...attributeValues(subject, COMMON_NAME)] : [];
  return [...ofSubject, ...names.map(({ value }) => value)].includes(owner);
}

async function openKey(
  encrypted: Encrypted,
  template: CertTemplate,
  publicKey: PublicKey,
  keys: OwnKeys,
): Promise<{ possession: Possession; privateKey?: Buffer }> {
  const privateKey = openPrivateKey(encrypted, await keys(), publicKey, (owner) => isNameIn(template, owner));
  if (!privateKey)
    return {
      possession: invalid(
        "The private key is not encrypted to the gateway's caProtEncCert, is not the key to certify, or stands beside a name that the template lacks.",
      ),
    };
  return { possession: { kind: 'valid', algorithms: [encrypted.cipher], byDecryption: true }, privateKey };
}

/** §4.3, and RFC 4210 §5.2.8.3. Undefined for an algorithm that rests on no key agreement. */
async function checkAgreement(
  { algorithm, value }: PkMac,
  signedBytes: Buffer,
  publicKey: PublicKey,
  keys: OwnKeys,
): Promise<Possession | undefined> {
  if (algorithm.oid !== DH_BASED_MAC)
    return checkDhProof({ signedBytes, signatureAlgorithm: algorithm, signature: value, publicKey }, keys);
  const { algorithms, ...mac } = readAgreedMac(algorithm);
  const verifies = (await keys())
    .filter(({ certificate }) => sameGroup(certificate.publicKey, publicKey))
    .some(({ privateKey }) => secretsEqual(mac.between(privateKey, publicKey)(signedBytes), value));
  return verifies
    ? { kind: 'valid', algorithms, byDecryption: true }
    : invalid("The MAC was not made with the key to certify and the gateway's key agreement certificate.");
}

/** RFC 2511 Appendix A sends the bare MAC, and RFC 2875 §3 a SEQUENCE around it. */
function asStaticProof(value: Buffer): PkMac {
  const isWrapped = value.length > 20 && attempt(() => Asn1.parse(value, 'dhMAC'))?.isConstructed;
  return { algorithm: STATIC_DH, value: isWrapped ? value : der.sequence(der.octetString(value)) };
}

function checkDeferral(choice: Asn1, publicKey: PublicKey): Possession {
  const method = choice.number('subsequentMessage');
  if (method !== 0 && method !== 1) throw malformed(`${method} is not a kind of subsequentMessage.`);
  if (publicKey.type !== 'rsa' && !canAgree(publicKey))
    return invalid(
      `Nothing can be encrypted to a key of the type ${describeKey(publicKey)}. Sign the request.`,
    );
  return { kind: 'deferred', method: method === 0 ? 'encrypted-certificate' : 'challenge' };
}

/** POPOPrivKey (§4.2) */
async function checkPrivateKeyProof(
  { template, requestBytes }: CertReqMsg,
  choice: Asn1,
  publicKey: PublicKey,
  keys: OwnKeys,
): Promise<Possession> {
  const tag = choice.contextTag;
  if (tag === 1) return checkDeferral(choice, publicKey);
  if (tag === 0 || tag === 4) {
    const node = tag === 0 ? Asn1.parse(choice.bits('thisMessage'), 'thisMessage') : choice;
    return (await openKey(readEncryptedKey(node), template, publicKey, keys)).possession;
  }
  if (tag !== 2 && tag !== 3) throw malformed('The proof of possession has an unknown form.');
  const mac = tag === 2 ? asStaticProof(choice.bits('dhMAC')) : readPkMac(choice);
  return (
    (await checkAgreement(mac, requestBytes, publicKey, keys)) ?? {
      kind: 'unsupported',
      problem: `The algorithm ${mac.algorithm.oid} is not supported in agreeMAC. Use the static DH proof of RFC 6955.`,
    }
  );
}

async function checkSignatureProof(
  request: CertReqMsg,
  proof: SignatureProof,
  publicKey: PublicKey,
  keys: OwnKeys,
): Promise<Possession> {
  const { input, algorithm, signature } = proof;
  const mayAgree = canAgree(publicKey) && (!input || sameKey(input.publicKey, publicKey));
  const signed = input?.encodings[0] ?? request.requestBytes;
  const agreed = mayAgree
    ? await checkAgreement({ algorithm, value: signature }, signed, publicKey, keys)
    : undefined;
  return agreed ?? checkCrmfSignature(request, proof);
}

async function checkProof(request: CertReqMsg, publicKey: PublicKey, keys: OwnKeys): Promise<Possession> {
  const { proof } = request;
  if (!proof) return { kind: 'absent' };
  if (proof.kind === 'raVerified') return proof;
  try {
    return await (proof.kind === 'signature'
      ? checkSignatureProof(request, proof, publicKey, keys)
      : checkPrivateKeyProof(request, proof.choice, publicKey, keys));
  } catch (error) {
    return failedPossession(error);
  }
}

/**
 * For a request with the key `publicKey` in its template. The enclosing protocol must check the sender or
 * MAC inside poposkInput, and must protect the template where `coversTemplate` says that the proof does not.
 */
export async function checkCrmfKey(
  request: CertReqMsg,
  publicKey: PublicKey,
  keys: OwnKeys,
): Promise<CrmfKeyFindings> {
  const possession = await checkProof(request, publicKey, keys);
  const options = archiveOptionsOf(request);
  if (!options) return { possession, algorithms: [] };
  if (options === 'generated' || possession.kind === 'invalid')
    return { possession, archival: {}, algorithms: [] };
  const opened = await openKey(options, request.template, publicKey, keys);
  return {
    // RFC 4210 §5.2.8.1: handing over the key is a proof too.
    possession: possession.kind === 'absent' ? opened.possession : possession,
    archival: { privateKey: opened.privateKey },
    algorithms: [options.cipher],
  };
}

/** Whether the proof is computed over the request, so that nobody can move it to other names. */
export function coversTemplate({ proof }: CertReqMsg): boolean {
  if (!proof || proof.kind === 'raVerified') return false;
  return proof.kind === 'signature'
    ? !proof.input
    : proof.choice.contextTag === 2 || proof.choice.contextTag === 3;
}
