import { parseDuration } from '#config/values.js';
import { wholeSeconds } from '#pki/asn1/time.js';
import { earliest, later, latest, MINUTE } from '#runtime/clock.js';
import type { EnrollmentRequest } from '../model.js';
import type { Profile } from '../profiles/profile.js';
import { Refusal } from '../refusal.js';

/** For relying parties whose clock is behind. */
const BACKDATING = 5 * MINUTE;
/** Clients of X.509 v1 know no GeneralizedTime. */
const LAST_UTC_TIME = new Date('2049-12-31T23:59:59Z');

/** A request may ask for less than the profile gives: a later start within that span, or an earlier end. */
export function grantValidity(
  { validity = {} }: EnrollmentRequest,
  profile: Profile,
  now: Date,
): { notBefore: Date; notAfter: Date } {
  const span = parseDuration(profile.validity);
  const notBefore = wholeSeconds(
    latest(later(now, -Math.min(BACKDATING, span / 10)), validity.notBefore ?? new Date(0)),
  );
  // A later start does not move the end.
  const end = later(earliest(notBefore, now), span);
  if (notBefore >= end) {
    throw new Refusal(
      'validity-not-allowed',
      `The validity asked for begins more than ${profile.validity} from now. Check the client's clock.`,
    );
  }
  const limit = profile.certificateVersion === 1 ? earliest(end, LAST_UTC_TIME) : end;
  const notAfter = wholeSeconds(earliest(limit, validity.notAfter ?? limit));
  if (notAfter <= latest(now, notBefore)) {
    throw new Refusal(
      'validity-not-allowed',
      "The validity asked for has already ended, or ends before it begins. Check the client's clock.",
    );
  }
  return { notBefore, notAfter };
}
