import { lintContent, type LintOptions } from '#pki/lint/lint.js';
import { EMPTY_NAME } from '#pki/x509/name.js';
import type { EnrollmentRequest } from '../model.js';
import type { MessageProfiles } from '../profiles/message-profiles.js';
import type { Profile } from '../profiles/profile.js';
import type { Grant } from './decision.js';

export const lintOptionsOf = (profile: Profile, messageProfiles: MessageProfiles): LintOptions => ({
  keepsEncoding: profile.keepEncoding,
  isCa: profile.ca !== undefined,
  keepsTeletex: profile.certificateVersion === 1 || messageProfiles.of(profile).keepsTeletex,
});

/** Every grant passes through here, so nothing waits, and no approver is shown anything, that could not be signed. */
export function lintGrant(grant: Grant, { key }: EnrollmentRequest, messageProfiles: MessageProfiles): Grant {
  const { profile } = grant;
  const { subject, extensions } = lintContent(
    {
      version: profile.certificateVersion,
      subject: grant.subject,
      extensions: grant.extensions,
      publicKey: key.kind === 'supplied' ? key.publicKey : undefined,
    },
    // Policy lets a request without a subject through only to be named by its approver.
    { ...lintOptionsOf(profile, messageProfiles), mayBeNameless: grant.subject.der.equals(EMPTY_NAME.der) },
  );
  return { ...grant, subject, extensions };
}
