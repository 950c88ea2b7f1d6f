// What the canonical requests of all bodies take from the message around them.
import type { EnrollmentRequest, RequestBase } from '#enrollment/model.js';
import type { Requester } from '#enrollment/requester.js';
import { fingerprintOf } from '#enrollment/translation.js';
import { pack } from '#store/codec.js';
import { InfoType } from '../format/message.js';
import type { VerifiedMessage } from '../process/exchange.js';
import type { PartState, RequestType } from '../transaction/parts.js';
import { isKeyAlone, repeatScopeOf } from '../verify/sender.js';

export type CmpRequest = EnrollmentRequest & { readonly protocolState: PartState };

export interface PartFacts {
  readonly id: bigint;
  readonly requester: Requester;
  /** Tells apart the canonical requests that one CertReqMsg leads to. */
  readonly branch?: string;
  readonly state?: Partial<PartState>;
  /** Beyond those of the message's protection. */
  readonly algorithms?: readonly string[];
  readonly notes?: RequestBase['notes'];
}

export function baseOf(
  message: VerifiedMessage,
  { id, requester, branch = '', state, algorithms = [], notes = [] }: PartFacts,
): RequestBase & { readonly protocolState: PartState } {
  const { type, envelope, sender, origin, dialect, hash, transactionId, isBare } = message;
  const { generalInfo, freeText } = envelope.header;
  const used = [...algorithms, ...(state?.cipher === 'tripleDes' ? ['3des'] : [])];
  const allNotes = [...notes, ...freeText.map((text) => ['freeText', text] as const)];
  return {
    requester,
    origin:
      used.length > 0 ? { ...origin, algorithms: [...new Set([...origin.algorithms, ...used])] } : origin,
    // With the key's recipient in it, signing someone's message anew does not collect their private key.
    repeat: {
      fingerprint: fingerprintOf(hash, `${id}${branch}${state?.privateKeyTo ?? ''}/${repeatScopeOf(sender)}`),
      reusable: isBare,
    },
    transaction: isBare ? undefined : { id: transactionId.toString('hex'), opening: hash },
    notes: allNotes.length > 0 ? allNotes : undefined,
    protocolState: {
      request: type as RequestType,
      certReqId: String(id),
      wantsImplicitConfirm:
        !dialect.confirmsByProtection &&
        !dialect.isMailTrust &&
        generalInfo.some((info) => info.type === InfoType.implicitConfirm),
      protectedBy: sender.credential,
      requester: dialect.confirmsByProtection || isKeyAlone(sender) ? pack(requester).toString() : undefined,
      ...state,
    },
  };
}
