import type { Cli } from '#cli/cli.js';
import type { Finding } from '#dispatch/explain/explainer.js';
import { operatorOrigin } from '#enrollment/certificates/certificates.js';
import type { EnrollmentRequest } from '#enrollment/model.js';
import { decide, type Facts } from '#enrollment/policy/decision.js';
import { reservedSubjectsOf } from '#enrollment/policy/reserved-subjects.js';
import { INITIAL_PROFILES } from '#enrollment/profiles/initial-profiles.js';
import { MessageProfiles } from '#enrollment/profiles/message-profiles.js';
import { parseProfile, Profiles } from '#enrollment/profiles/profiles.js';
import { orRefusal, Refusal, type Reason } from '#enrollment/refusal.js';
import { checkRequestSize } from '#enrollment/request-size.js';
import { viewGrant, type GrantView } from '#enrollment/requests.js';
import { Issuers } from '#issuers/issuers.js';
import { quoted } from '#pki/text.js';
import { Log } from '#runtime/log.js';
import { OperatorError } from '#runtime/operator-error.js';
import { DataFolder } from '#store/data-folder.js';

export type Verdict =
  | { readonly passes: true; readonly wouldIssue: GrantView }
  | { readonly passes: false; readonly reason: Reason; readonly message: string };

/** The installation's profiles. Where there is none, those that a first start would create, and nothing is created. */
async function loadRules(cli: Cli): Promise<Pick<Facts, 'profiles' | 'reservedSubjects'>> {
  const folder = new DataFolder(await cli.settings(), new Log('error'));
  if (!folder.lacksDatabase || (await folder.isUsed()))
    return cli.open(async (gateway) => ({
      profiles: await gateway.get(Profiles).all(),
      reservedSubjects: reservedSubjectsOf(await gateway.get(Issuers).list()),
    }));
  const profiles = new Map(
    [...INITIAL_PROFILES, ...cli.parts.profiles].map((definition) => [
      definition.name,
      parseProfile(definition),
    ]),
  );
  return { profiles, reservedSubjects: new Set() };
}

/** What policy says to each request, supposing that its sender has a credential for the profile that binds no names. */
export async function tryUnder(
  profile: string,
  { requests = [], algorithms = [] }: Finding,
  cli: Cli,
): Promise<Verdict[]> {
  const { profiles, reservedSubjects } = await loadRules(cli);
  if (!profiles.has(profile)) throw new OperatorError(`There is no profile ${quoted(profile)}.`);
  const { limits } = await cli.settings();
  const facts = {
    profiles,
    messageProfiles: new MessageProfiles(cli.parts.messageProfiles),
    credentialStatus: { holderKeyIsCompromised: false, requestedKeyIsCompromised: false },
    renewed: undefined,
    reservedSubjects,
    maxModulusBits: limits.modulusBits,
    now: new Date(),
  };
  return requests.map(({ asked }) => {
    const request: EnrollmentRequest = {
      ...asked,
      kind: 'initial',
      requester: { kind: 'operator', name: cli.operator },
      origin: { ...operatorOrigin('command'), profile, algorithms },
      repeat: { fingerprint: Buffer.of() },
      confirmation: 'none',
    };
    const grant = orRefusal(() => {
      checkRequestSize(request, limits);
      return decide(request, facts);
    });
    return grant instanceof Refusal
      ? { passes: false, reason: grant.reason, message: grant.message }
      : { passes: true, wouldIssue: viewGrant(grant) };
  });
}
