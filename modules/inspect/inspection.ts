import type { EnrollmentRequest } from '../../src/enrollment/model.js';
import type { Possession } from '../../src/pki/possession.js';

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
  readonly controls: readonly string[];
}

/** What a reader finds, before it is put into words. */
export interface Finding extends Omit<Inspection, 'requests' | 'quirks'> {
  readonly requests?: readonly FoundRequest[];
  readonly quirks?: readonly (string | false | undefined)[];
  /** What the message's protection uses, by the names that policy knows. */
  readonly algorithms?: readonly string[];
}
