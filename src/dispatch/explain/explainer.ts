import type { EnrollmentRequest } from '#enrollment/model.js';
import { Refusal } from '#enrollment/refusal.js';
import type { Asn1 } from '#pki/asn1/asn1.js';
import type { PublicKey } from '#pki/crypto/public-key.js';
import type { DhProof } from '#pki/csr/dh-proof.js';
import { malformed, PkiError } from '#pki/errors.js';
import type { Message } from '../protocol.js';

/** Wider than the gateway's own, so that a message which is over a limit can still be looked at. */
export const LIMITS = {
  messageSize: 16 * 2 ** 20,
  asn1Depth: 128,
  wrappingLayers: 32,
  requestsPerMessage: 1000,
};

/** Bounds the signature checks that one message can cause. */
export const MAX_KEYS_TRIED = 20;

/** The part of a canonical request that a message states by itself. */
export type Asked = Pick<EnrollmentRequest, 'subject' | 'names' | 'extensions' | 'key' | 'validity'>;

export interface FoundRequest {
  /** Its certReqId or body part id. */
  readonly id?: string;
  readonly asked: Asked;
  /** A proof that is not checked yet. */
  readonly slowProof?: DhProof;
  readonly controls: readonly string[];
}

/** What a file or message is. Everything in it is safe to show. */
export interface Finding {
  /** Null for what belongs to no enrollment protocol, such as a certificate. */
  readonly protocol: string | null;
  /** In a few words, as in "CMP initialization request (ir)". */
  readonly type: string;
  readonly version?: string;
  readonly sender?: string;
  readonly protection?: string;
  /** What the protection uses, by the names that policy knows. */
  readonly algorithms?: readonly string[];
  /** Further facts, by name. */
  readonly details?: Readonly<Record<string, string | readonly string[] | undefined>>;
  readonly requests?: readonly FoundRequest[];
  /** Where it departs from its specification in a way that the gateway accepts. */
  readonly quirks?: readonly (string | false | undefined)[];
  /** Why it cannot be read, or read further. */
  readonly problem?: string;
}

/** Tells what a protocol's message says, with no server, database or secret. */
export interface Explainer {
  /** These two stand wherever `explain` fails, or says nothing more exact. */
  readonly protocol: string;
  readonly type: string;
  /** By shape alone. No two explainers may claim one message. */
  recognizes(message: Message): boolean;
  /** A message that cannot be read makes this throw, as the protocol's own reader does. */
  explain(message: Message): Promise<Partial<Finding>>;
}

/** The parsed message, for an explainer of BER. It throws why a broken one cannot be parsed. */
export function nodeOf(message: Message): Asn1 {
  if (message.kind === 'ber') return message.node;
  throw message.kind === 'broken' ? message.error : malformed('The message is not ASN.1.');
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
export async function orProblem<Result>(
  read: () => Result | Promise<Result>,
): Promise<Partial<Result> & { problem?: string }> {
  try {
    return (await read()) as Partial<Result>;
  } catch (error) {
    if (error instanceof PkiError || error instanceof Refusal)
      return { problem: error.message } as Partial<Result> & { problem: string };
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
