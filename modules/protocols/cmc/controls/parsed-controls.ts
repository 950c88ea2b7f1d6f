import type { EnrollmentRequest } from '#enrollment/model.js';
import type { Asn1 } from '#pki/asn1/asn1.js';
import type { Attribute } from '#pki/asn1/attributes.js';
import type { DigestName } from '#pki/crypto/digest.js';
import { limitExceeded } from '#pki/errors.js';
import type { Answer, ResponseControl } from '../answer/answer.js';
import type { ControlName } from '../format/identifiers.js';
import type { PkiData } from '../format/pki-data.js';
import type { Note } from '../format/windows.js';
import type { Witness } from '../format/witness.js';
import type { Layer } from '../verify/layer.js';
import type { ControlServices } from './services.js';

/** What an RA can change in a request. The alternative names are among the extensions. */
export type ModifiableFields = Pick<EnrollmentRequest, 'subject' | 'extensions' | 'validity'>;

/** What an RA says about one body part, which the path leads to through nested messages. */
export type Directive = { readonly control: number; readonly path: readonly number[] } & (
  | { readonly kind: 'possession' | 'identity' | 'processed' }
  | { readonly kind: 'change'; apply(fields: ModifiableFields): ModifiableFields }
);

export interface TaskContext {
  readonly layer: Layer;
  readonly answer: Answer;
  readonly services: ControlServices;
}

/** A control that is a request of its own. It reports its status under its id, or throws a Refusal. */
export interface Task {
  readonly id: number;
  /** It asks only for something that a Simple PKI Response can carry. */
  readonly isRetrieval?: boolean;
  run(context: TaskContext): Promise<void>;
}

/** What the controls of one PKIData say. Each handler fills in its part. */
export class ParsedControls {
  /** It has a control that RFC 2797 lacks. */
  isRevised = false;
  isFromWindows = false;
  transactionId?: bigint;
  identification?: string;
  identityProof?: { readonly id: number; readonly witness: Witness };
  /** Those that an RA has processed are among them. */
  readonly identityProofIds: number[] = [];
  popLinkRandom?: Buffer;
  /** By the id of their request. */
  readonly decryptedPops = new Map<number, { readonly hash: DigestName; readonly value: Buffer }>();
  readonly addedAttributes = new Map<number, readonly Attribute[]>();
  readonly registrationInfo: Note[] = [];
  readonly directives: Directive[] = [];
  /** Each as its path and OID, to find two controls that add the same one. */
  readonly addedExtensions = new Set<string>();
  batch?: { readonly id: number; readonly messages: readonly number[] };
  /** The id of the AuthenticatedData that an authData control points to. */
  authData?: number;
  readonly tasks: Task[] = [];

  constructor(private readonly maxDirectives: number) {}

  direct(directive: Directive): void {
    if (this.directives.push(directive) > this.maxDirectives)
      throw limitExceeded(`The controls refer to more than the limit of ${this.maxDirectives} body parts.`);
  }
}

export interface ControlContext {
  readonly id: number;
  readonly parsed: ParsedControls;
  readonly data: PkiData;
}

export interface ControlHandler {
  readonly name: ControlName;
  /** It may appear more than once in a PKIData. */
  readonly repeats?: boolean;
  readonly isForRa?: boolean;
  /** Takes note of the control, and changes nothing else. What it throws fails the whole message. */
  read(value: Asn1, context: ControlContext): void;
  /** What goes back in every response, even one that refuses the message. */
  echo?(value: Asn1): ResponseControl[];
}
