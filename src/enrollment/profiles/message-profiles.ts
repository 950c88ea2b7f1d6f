import { OperatorError } from '#runtime/operator-error.js';
import type { Profile } from './profile.js';

/** A standard that narrows a protocol, with what it demands outside the protocol's own messages. */
export interface MessageProfile {
  /** As `messages.profile` has it. */
  readonly name: string;
  /** For a person. */
  readonly title: string;
  /** Only the token of an RA may have several uses. */
  readonly tokensWorkOnce?: boolean;
  /** A token gets a revocation secret without being asked for one. */
  readonly hasRevocationSecrets?: boolean;
  /** Names stay in TeletexString, since its clients read no UTF8String. */
  readonly keepsTeletex?: boolean;
  /** A holder is sent an announcement of a revocation that someone else asked for. */
  readonly announcesRevocations?: boolean;
}

export const STANDARD: MessageProfile = { name: 'standard', title: 'standard' };

export class MessageProfiles {
  private readonly known: readonly MessageProfile[];

  constructor(ofModules: readonly MessageProfile[]) {
    this.known = [STANDARD, ...ofModules];
  }

  get names(): string[] {
    return this.known.map(({ name }) => name);
  }

  of({ messages }: Profile): MessageProfile {
    const found = this.known.find(({ name }) => name === messages.profile);
    if (found) return found;
    throw new OperatorError(`The profile's field messages.profile must be one of ${this.names.join(', ')}.`);
  }
}
