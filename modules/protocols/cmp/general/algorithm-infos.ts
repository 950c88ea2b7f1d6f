import { generateKeyPair, getDiffieHellman } from 'node:crypto';
import { promisify } from 'node:util';
import { Injectable } from '@nestjs/common';
import { encodeAlgorithm } from '#pki/asn1/algorithm-identifier.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { publicKeyOf } from '#pki/crypto/public-key.js';
import { malformed } from '#pki/errors.js';
import { cipherOf } from '../answer/encryption.js';
import { GeneralInfo } from '../format/info-types.js';
import { encodeKeyAlgorithm, keyAlgorithmsOf } from '../format/key-types.js';
import { encodeInfo } from '../format/message.js';
import { cipherFor } from '../translate/recipients.js';
import { InfoHandlers, type InfoQuestion } from './info-handlers.js';

const DSA_SIZES = [2048, 3072];
/** RFC 3526, by the size of the prime. */
const DH_GROUPS = [
  [2048, 'modp14'],
  [3072, 'modp15'],
  [4096, 'modp16'],
  [6144, 'modp17'],
  [8192, 'modp18'],
] as const;

/** RFC 4210 §5.3.19.2, §5.3.19.3 */
function keyPairTypes(type: string, use: 'signs' | 'encrypts', { ca }: InfoQuestion): Buffer {
  const isOffered = use === 'signs' || !ca.profile.ca;
  const algorithms = keyAlgorithmsOf(ca.profile).filter((algorithm) => isOffered && algorithm[use]);
  return encodeInfo(type, der.optionalSequenceOf(algorithms.map(encodeKeyAlgorithm)));
}

/** RFC 4210 §5.3.19.4: the one that the gateway would itself use for this client. */
function preferredCipher({ ca: { profile }, message }: InfoQuestion): Buffer {
  const { oid } = cipherOf({ cipher: cipherFor({ ...message.dialect, profile }) });
  return encodeInfo(GeneralInfo.preferredSymmAlg, encodeAlgorithm(oid));
}

/** DomainParameters (RFC 3279 §2.3.3) of a safe prime: p, g and q. */
function dhParameters(minimumBits: number): Buffer | undefined {
  const [, group] = DH_GROUPS.find(([bits]) => bits >= minimumBits) ?? [];
  if (!group) return undefined;
  const prime = BigInt(`0x${getDiffieHellman(group).getPrime('hex')}`);
  return der.sequence(der.integer(prime), der.integer(2), der.integer(prime >> 1n));
}

async function generateDsaAlgorithm(modulusLength: number): Promise<Buffer> {
  const { publicKey } = await promisify(generateKeyPair)('dsa', { modulusLength, divisorLength: 256 });
  return Asn1.parse(publicKeyOf(publicKey).der, 'public key').fields('public key').next('algorithm').bytes;
}

/** Which keys and ciphers a client should use. */
@Injectable()
export class AlgorithmInfos {
  /** Finding DSA parameters takes seconds, so each size is made once. */
  private readonly dsaAlgorithms = new Map<number, Promise<Buffer>>();

  constructor(infos: InfoHandlers) {
    const { signKeyPairTypes, encKeyPairTypes, preferredSymmAlg, keyPairParamReq, keyPairParamRep } =
      GeneralInfo;
    infos.add(signKeyPairTypes, (question) => keyPairTypes(signKeyPairTypes, 'signs', question));
    infos.add(encKeyPairTypes, (question) => keyPairTypes(encKeyPairTypes, 'encrypts', question));
    infos.add(preferredSymmAlg, preferredCipher);
    infos.add(keyPairParamReq, async (question) => encodeInfo(keyPairParamRep, await this.domain(question)));
  }

  /** RFC 4210 §5.3.19.8 */
  private async domain({ value, ca: { profile } }: InfoQuestion): Promise<Buffer | undefined> {
    if (!value) throw malformed('The request for key pair parameters names no algorithm.');
    const asked = value.oid('algorithm of the key pair parameters');
    const algorithm = keyAlgorithmsOf(profile).find(({ oid }) => oid === asked);
    if (algorithm?.name === 'dsa') return this.dsaAlgorithm(profile.keys.minimumBits);
    if (algorithm?.name !== 'dh') return algorithm && encodeKeyAlgorithm(algorithm);
    const parameters = dhParameters(profile.keys.minimumBits);
    return parameters && encodeAlgorithm(asked, parameters);
  }

  private dsaAlgorithm(minimumBits: number): Promise<Buffer> | undefined {
    const size = DSA_SIZES.find((bits) => bits >= minimumBits);
    if (size === undefined) return undefined;
    if (!this.dsaAlgorithms.has(size)) this.dsaAlgorithms.set(size, generateDsaAlgorithm(size));
    return this.dsaAlgorithms.get(size);
  }
}
