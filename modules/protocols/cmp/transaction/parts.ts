import type { EnrollmentOutcome } from '#enrollment/model.js';
import type { Part } from '#enrollment/transactions.js';
import type { BodyType } from '../format/message.js';

/** The bodies that ask for certificates, each with the body that answers it. */
export const RESPONSE_TYPES = {
  ir: 'ip',
  cr: 'cp',
  p10cr: 'cp',
  kur: 'kup',
  ccr: 'ccp',
  krr: 'krp',
} as const;
export type RequestType = keyof typeof RESPONSE_TYPES;

export const isRequestType = (type: BodyType): type is RequestType => type in RESPONSE_TYPES;

/** The bodies that confirm without a certHash: that of RFC 2510, and those of MailTrusT v2 §4.3.3. */
export const OLD_CONFIRMATIONS: readonly BodyType[] = ['pkiconf', 'ip', 'cp', 'kup'];

/** The bodies that go on with a transaction. */
export const FOLLOW_UPS: readonly BodyType[] = [
  ...OLD_CONFIRMATIONS,
  'certConf',
  'pollReq',
  'popdecr',
  'error',
];

/** What leaves encrypted, and to which key (a SubjectPublicKeyInfo in base64). */
export type Delivery = {
  readonly cipher?: 'tripleDes' | 'aes256';
  readonly challengeTo?: string;
  readonly certificateTo?: string;
  /** Absent where a private key is encrypted under the secret of the message's MAC. */
  readonly privateKeyTo?: string;
};

/** What is kept with each request for the rest of its transaction. Stored data has this shape. */
export type PartState = Delivery & {
  readonly request: RequestType;
  /** In decimal. */
  readonly certReqId: string;
  readonly wantsImplicitConfirm: boolean;
  /** The credential that protected the first message, and must protect the others. */
  readonly protectedBy: string;
  /** Who asked, packed. Kept where a later message may prove no more than a key of this transaction. */
  readonly requester?: string;
  /** The comparable name of the issuer that the template asks for. */
  readonly issuer?: string;
  /** The template asks for a type of key that the gateway does not generate. */
  readonly hasOtherKeyType?: boolean;
};

export type CmpPart = Part & { readonly state: PartState };

export interface PartOutcome {
  readonly state: PartState;
  readonly outcome: EnrollmentOutcome;
}

/** The answer to p10cr says -1 (RFC 9810 §5.3.4), and older clients still reply with 0. */
export const hasId = ({ state }: CmpPart, id: bigint): boolean =>
  state.certReqId === String(id) || (state.request === 'p10cr' && id === 0n);

export const outcomesOf = (parts: readonly CmpPart[]): Promise<PartOutcome[]> =>
  Promise.all(parts.map(async (part) => ({ state: part.state, outcome: await part.outcome() })));
