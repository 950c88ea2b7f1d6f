import type { EnrollmentRequest } from '#enrollment/model.js';
import type { PublicKey } from '#pki/crypto/public-key.js';
import type { DhProof } from '#pki/csr/dh-proof.js';
import type { Possession } from '#pki/csr/possession.js';
import { PkiError } from '#pki/errors.js';

/** Wider than the gateway's own, so that a message which is over a limit can still be looked at. */
export const LIMITS = {
  messageSize: 16 * 2 ** 20,
  asn1Depth: 128,
  wrappingLayers: 32,
  requestsPerMessage: 1000,
};

/** Bounds the signature checks that one message can cause. */
export const MAX_KEYS_TRIED = 20;

export interface InspectedRequest {
  /** Its certReqId or body part id. */
  readonly id?: string;
  readonly subject: string;
  readonly names: readonly string[];
  readonly key: string | null;
  readonly keyFingerprint: string | null;
  readonly possession: Possession['kind'];
  /** Why possession is invalid or unsupported, or how it is deferred. */
  readonly possessionNote?: string;
  readonly algorithms: readonly string[];
  readonly extensions: readonly string[];
  /** Controls and attributes. The value of a secret is left out. */
  readonly controls: readonly string[];
  /** Why the certificate that it asks for may not serve its purpose. */
  readonly warning?: string;
}

/** What a file or message is. Everything in it is safe to show. */
export interface Inspection {
  /** Null for what belongs to no enrollment protocol, such as a certificate. */
  readonly protocol: 'cmp' | 'cmc' | 'pem' | 'pkcs10' | 'crmf' | null;
  /** In a few words, as in "CMP initialization request (ir)". */
  readonly type: string;
  readonly version?: string;
  readonly sender?: string;
  readonly protection?: string;
  /** Further facts, by name. */
  readonly details?: Readonly<Record<string, string | readonly string[] | undefined>>;
  readonly requests: readonly InspectedRequest[];
  /** Where it departs from its specification in a way that the gateway accepts. */
  readonly quirks: readonly string[];
  /** Why it cannot be read, or read further. */
  readonly problem?: string;
}

/** The part of a canonical request that a message states by itself. */
export type Asked = Pick<EnrollmentRequest, 'subject' | 'names' | 'extensions' | 'key' | 'validity'>;

export interface FoundRequest {
  readonly id?: string;
  readonly asked: Asked;
  /** A proof that is not checked yet. */
  readonly slowProof?: DhProof;
  readonly controls: readonly string[];
}

/** What a reader finds, before it is put into words. */
export interface Finding extends Omit<Inspection, 'requests' | 'quirks'> {
  readonly requests?: readonly FoundRequest[];
  readonly quirks?: readonly (string | false | undefined)[];
  /** What the message's protection uses, by the names that policy knows. */
  readonly algorithms?: readonly string[];
}

export const unreadable = (problem: string): Finding => ({
  protocol: null,
  type: 'unreadable file',
  problem,
});

export const suppliedKeys = ({ requests = [] }: Pick<Finding, 'requests'>): PublicKey[] =>
  requests
    .flatMap(({ asked: { key } }) => (key.kind === 'supplied' ? [key.publicKey] : []))
    .slice(0, MAX_KEYS_TRIED);

/** What cannot be read in one part of a message leaves the rest of it readable. */
export function orProblem<Result>(read: () => Result): Partial<Result> & { problem?: string } {
  try {
    return read() as Partial<Result>;
  } catch (error) {
    if (error instanceof PkiError) return { problem: error.message } as Partial<Result> & { problem: string };
    throw error;
  }
}

/** One finding for several messages in one file. */
export function together(findings: readonly Finding[]): Finding {
  const [first = unreadable('The file holds no message.'), ...others] = findings;
  if (others.length === 0) return first;
  return {
    protocol: first.protocol,
    type: `${findings.length} messages`,
    details: {
      messages: findings.map(({ type, protection }) => (protection ? `${type}; ${protection}` : type)),
    },
    requests: findings.flatMap(({ requests = [] }) => requests),
    quirks: findings.flatMap(({ quirks = [] }) => quirks),
    algorithms: findings.flatMap(({ algorithms = [] }) => algorithms),
    problem: findings.find(({ problem }) => problem)?.problem,
  };
}
