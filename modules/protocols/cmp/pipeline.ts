import { Injectable } from '@nestjs/common';
import type { Reply } from '#dispatch/protocol.js';
import type { Arrival } from '#enrollment/model.js';
import { checkAlgorithms, takesAlgorithms } from '#enrollment/policy/key-policy.js';
import { DEFAULT_PROFILE } from '#enrollment/profiles/initial-profiles.js';
import { RefusalLog } from '#enrollment/refusal-log.js';
import { Refusal } from '#enrollment/refusal.js';
import { clientOf } from '#enrollment/requester.js';
import { sha256 } from '#pki/crypto/digest.js';
import { Answers, ECHO_LIMITS, errorAnswer } from './answer/answers.js';
import {
  encodeInfo,
  InfoType,
  infoValue,
  type BodyType,
  type Envelope,
  type Header,
} from './format/message.js';
import { Passphrases } from './general/passphrases.js';
import { BodyHandlers, PROTOCOL, type Answer, type VerifiedMessage } from './process/exchange.js';
import { Continuation } from './transaction/continuation.js';
import type { CmpPart } from './transaction/parts.js';
import { checkVersion, Dialects } from './verify/dialects.js';
import { isProtected, repeatScopeOf, type Sender } from './verify/sender.js';
import { ProtectionVerifier } from './verify/verifier.js';

const MAX_TRANSACTION_ID_BYTES = 128;

/** Any other message meets the algorithms of the profile that its request, certificate or transaction has. */
const WITHOUT_PROFILE: readonly BodyType[] = ['genm', 'nested'];

interface Wrapping {
  /** The RA's nested message that this one stands in. */
  readonly within?: VerifiedMessage;
  readonly isBare?: boolean;
}

/**
 * RFC 4210 §5.1.3.4: an RA answers for a message that it nests and whose own protection proves nobody known here,
 * and for one that it has changed.
 */
function vouchedFor(sender: Sender, { generalInfo }: Header, ra: Sender | undefined): Sender {
  if (sender.requester.kind === 'ra' && infoValue(generalInfo, InfoType.origPkiMessage))
    return { ...sender, requester: clientOf(sender.requester) };
  if (!ra || sender.requester.kind !== 'anonymous') return sender;
  return {
    ...sender,
    requester: clientOf(ra.requester),
    profile: ra.profile,
    credential: isProtected(sender) ? sender.credential : ra.credential,
    repeatScope: isProtected(sender) ? undefined : repeatScopeOf(ra),
    algorithms: [...sender.algorithms, ...ra.algorithms],
  };
}

function checkProtection({ sender, dialect }: VerifiedMessage): void {
  if (!dialect.otherProfiles.some((profile) => takesAlgorithms(profile, sender.algorithms)))
    checkAlgorithms(undefined, sender.algorithms, dialect.profile, []);
}

/** The stages of an exchange: verify, process, encode and protect. */
@Injectable()
export class Pipeline {
  constructor(
    private readonly verifier: ProtectionVerifier,
    private readonly dialects: Dialects,
    private readonly continuation: Continuation,
    private readonly handlers: BodyHandlers,
    private readonly passphrases: Passphrases,
    private readonly answers: Answers,
    private readonly refusalLog: RefusalLog,
  ) {}

  /** Throws where the protection does not verify. Any later refusal is audited and answered. */
  async run(envelope: Envelope, arrival: Arrival, { within, isBare }: Wrapping = {}): Promise<Reply> {
    const { header } = envelope;
    const hash = sha256(envelope.protectedPart);
    const transactionId = header.transactionId?.length ? header.transactionId : hash.subarray(0, 16);
    let loading: Promise<CmpPart[]> | undefined;
    const parts = (): Promise<CmpPart[]> => (loading ??= this.continuation.load(transactionId));
    const proven = await this.verifier
      .verify({ envelope, arrival, parts, isNested: within !== undefined })
      .catch((error: unknown) => {
        checkVersion(header.pvno); // Another version may protect in another way, so that is the more useful answer.
        throw error;
      });
    const sender = vouchedFor(proven, header, within?.sender);
    const dialect = await this.dialects.of(header.pvno, arrival, sender);
    const addressee = { arrival, header, sender, dialect, transactionId };
    const origin = {
      ...arrival,
      protocol: PROTOCOL,
      version: isBare ? 'crmf' : String(header.pvno),
      algorithms: sender.algorithms,
      defaultProfile: DEFAULT_PROFILE,
    };
    try {
      checkVersion(header.pvno);
      const limit = dialect.profile.messages.signer === 'issuer' ? ECHO_LIMITS.id : MAX_TRANSACTION_ID_BYTES;
      if (transactionId.length > limit)
        throw new Refusal('limit-exceeded', `The transactionID is longer than ${limit} bytes.`);
      const depth = within ? within.depth + 1 : 0;
      const { type, content } = envelope.body();
      const message = {
        envelope,
        type,
        content,
        sender,
        origin,
        dialect,
        hash,
        transactionId,
        parts,
        depth,
        isBare,
      };
      const answer = await this.process(message);
      return 'bytes' in answer ? answer : await this.answers.encode(answer, addressee);
    } catch (error) {
      const refusal = await this.refusalLog.record(error, origin, sender.requester);
      return this.answers.encode(errorAnswer(refusal, dialect), addressee);
    }
  }

  /** For a message whose sender is not known. */
  async refuse(refusal: Refusal, arrival: Arrival, header: Header | undefined): Promise<Reply> {
    const dialect = await this.dialects.of(header?.pvno, arrival);
    return this.answers.encode(errorAnswer(refusal, dialect), { arrival, header, dialect });
  }

  /** RFC 4210 Appendix B: any header may bring a revocation passphrase, which the answer acknowledges. */
  private async process(message: VerifiedMessage): Promise<Answer | Reply> {
    const handle = this.handlers.for(message);
    if (WITHOUT_PROFILE.includes(message.type)) checkProtection(message);
    const encrypted = infoValue(message.envelope.header.generalInfo, InfoType.revocationPassphrase);
    if (!encrypted) return handle(message);
    const answer = await handle(await this.passphrases.take(message, encrypted));
    if ('bytes' in answer || answer.type === 'error') return answer;
    return {
      ...answer,
      generalInfo: [...(answer.generalInfo ?? []), encodeInfo(InfoType.revocationPassphrase)],
    };
  }
}
