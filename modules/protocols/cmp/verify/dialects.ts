import { Injectable } from '@nestjs/common';
import type { Authenticated } from '#enrollment/credentials/authenticator.js';
import type { Arrival } from '#enrollment/model.js';
import { loadCredentialStatus, raProfilesOf } from '#enrollment/policy/credential-status.js';
import { profilesTrusting } from '#enrollment/policy/entitlement.js';
import { DEFAULT_PROFILE } from '#enrollment/profiles/initial-profiles.js';
import type { Profile } from '#enrollment/profiles/profile.js';
import { Profiles } from '#enrollment/profiles/profiles.js';
import { Database } from '#store/database.js';
import { CmpRefusal, type StatusRules } from '../answer/failure.js';
import { answerVersion, type Version } from '../format/versions.js';
import { MAILTRUST } from '../mailtrust-profile.js';

/** MailTrusT v2 §4.2.3 ends before badPOP. */
const MAILTRUST_FAILURE_BITS = 9;

/** How to talk to one client: its version of CMP, and the message profile that its credential comes under. */
export interface Dialect extends Version, StatusRules {
  /** The profile that shapes the messages. Which one shapes the certificate is for policy to say. */
  readonly profile: Profile;
  /** The others that the sender's credential may use. */
  readonly otherProfiles: readonly Profile[];
}

const isMailTrust = (profile: Profile | undefined): boolean => profile?.messages.profile === MAILTRUST.name;

@Injectable()
export class Dialects {
  constructor(
    private readonly profiles: Profiles,
    private readonly database: Database,
  ) {}

  async of(pvno: number | undefined, arrival: Arrival, sender?: Authenticated): Promise<Dialect> {
    const version = answerVersion(pvno);
    const [profile = await this.profiles.get(DEFAULT_PROFILE), ...otherProfiles] = (
      await this.profilesOf(pvno, arrival, sender)
    ).filter((usable) => usable !== undefined);
    if (!isMailTrust(profile)) return { ...version, profile, otherProfiles, isMailTrust: false };
    const failureBits = pvno === 1 ? MAILTRUST_FAILURE_BITS : version.failureBits;
    return { ...version, profile, otherProfiles, failureBits, isMailTrust: true };
  }

  /** The one that shapes the messages comes first. */
  private async profilesOf(
    pvno: number | undefined,
    arrival: Arrival,
    sender: Authenticated | undefined,
  ): Promise<(Profile | undefined)[]> {
    const own = sender?.profile === undefined ? undefined : await this.profiles.find(sender.profile);
    const all = await this.profiles.all();
    const addressed = all.get(arrival.profile ?? '');
    const requester = sender?.requester;
    if (requester?.kind === 'ra' || requester?.kind === 'external') {
      // As in policy, the address chooses among the credential's profiles and never adds one.
      const permitted =
        requester.kind === 'ra'
          ? raProfilesOf(await loadCredentialStatus(this.database.manager, { requester })).map((name) =>
              all.get(name),
            )
          : profilesTrusting(requester.anchors, all);
      return [permitted.find((profile) => profile === addressed), ...permitted, own];
    }
    if (!own) return [addressed];
    const successor = requester?.kind === 'holder' ? all.get(own.renewal.successor ?? '') : undefined;
    if (!successor || addressed?.name === own.name) return [own, successor];
    // A client of version 1 stays what it is, whatever profile its next certificate comes under.
    return pvno !== 1 || isMailTrust(successor) ? [successor, own] : [own, successor];
  }
}

export function checkVersion(pvno: number): void {
  const nearest = answerVersion(pvno).pvno;
  if (nearest === pvno) return;
  throw new CmpRefusal(
    'unsupported',
    'unsupportedVersion',
    `CMP version ${pvno} is not supported. Use version ${nearest}.`,
  );
}
