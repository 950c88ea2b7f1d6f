// The profile's limits on renewal. They go by what a request does, since its kind is the client's choice.
import { parseDuration } from '#config/values.js';
import { later, latest } from '#runtime/clock.js';
import type { EnrollmentRequest } from '../model.js';
import type { Profile } from '../profiles/profile.js';
import { Refusal } from '../refusal.js';
import { isEncryptionOnly } from './credential-status.js';
import type { Facts } from './decision.js';
import type { Entitlement } from './entitlement.js';

/** @param signs the new certificate is one for signing. */
export function checkRenewal(
  request: EnrollmentRequest,
  profile: Profile,
  { predecessor, signer }: Entitlement,
  signs: boolean,
  facts: Facts,
): void {
  if (!predecessor) return;
  const { window, requireNewKey } = profile.renewal;
  if (requireNewKey && facts.lineHadKey) {
    throw new Refusal(
      'not-authorized',
      `The profile "${profile.name}" renews only with a new key, and this one has been certified before.`,
    );
  }

  const addsEncryptionKey =
    request.kind === 'additional' && !signs && !isEncryptionOnly(facts.credentialStatus);
  const isRenaming = signer !== undefined && request.changesNames === true;
  const migrates = (signer ? facts.credentialStatus.holder : predecessor.row)?.profile !== profile.name;
  if (window === undefined || addsEncryptionKey || isRenaming || migrates) return;
  // Or a fresh certificate could get another by naming an old one of its line.
  const replaced = signer && signs ? [predecessor.certificate, signer] : [predecessor.certificate];
  const opensAt = later(latest(...replaced.map(({ notAfter }) => notAfter)), -parseDuration(window));
  if (facts.now < opensAt) {
    throw new Refusal(
      'not-authorized',
      `The profile "${profile.name}" renews only in the last ${window} of a certificate. Ask again from ${opensAt.toISOString()}.`,
    );
  }
}
