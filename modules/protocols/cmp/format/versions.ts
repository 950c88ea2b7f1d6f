// All that differs between the versions of CMP: RFC 2510, RFC 4210 and RFC 9810.
import type { DigestName } from '#pki/crypto/digest.js';
import type { BodyType } from './message.js';
import { FAILURES } from './status.js';

export interface Version {
  readonly pvno: number;
  /** The request bodies that came later. */
  readonly lacks: readonly BodyType[];
  readonly failureBits: number;
  /** `nested` holds a list of messages, and not just one. */
  readonly nestsMany: boolean;
  /**
   * There is no certHash. The confirmation ends the transaction, and may be protected with a key that only
   * the recipient of the certificate has: the session key of an encrypted one, or the certified key.
   */
  readonly confirmsByProtection: boolean;
  /** EnvelopedData and AES stand in place of EncryptedValue and the mandatory 3DES. */
  readonly usesEnvelopedData: boolean;
  /** The hash of a challenge's witness. */
  readonly witnessDigest: DigestName;
}

const CMP_2000: Version = {
  pvno: 2,
  lacks: [],
  failureBits: FAILURES.length,
  nestsMany: true,
  confirmsByProtection: false,
  usesEnvelopedData: false,
  witnessDigest: 'sha256',
};

const CMP_1999: Version = {
  ...CMP_2000,
  pvno: 1,
  lacks: ['certConf', 'pollReq'],
  failureBits: 10,
  nestsMany: false,
  confirmsByProtection: true,
  witnessDigest: 'sha1',
};

const CMP_2021: Version = { ...CMP_2000, pvno: 3, usesEnvelopedData: true };

/** RFC 4210 §7: the request's own version, or else the nearest one, with the bit that says so. */
export function answerVersion(pvno = 2): Version {
  if (pvno < 1) return { ...CMP_1999, failureBits: FAILURES.length };
  return pvno === 1 ? CMP_1999 : pvno === 2 ? CMP_2000 : CMP_2021;
}
