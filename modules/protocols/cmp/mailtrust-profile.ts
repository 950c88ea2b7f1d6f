import { LEGACY_RULES } from '#enrollment/profiles/initial-profiles.js';
import type { MessageProfile } from '#enrollment/profiles/message-profiles.js';
import type { ProfileInput } from '#enrollment/profiles/profile.js';

/** What MailTrusT v2 demands of the core. What it means for CMP's messages is in verify/dialects.ts. */
export const MAILTRUST: MessageProfile = {
  name: 'mailtrust',
  title: 'MailTrusT',
  tokensWorkOnce: true, // §3.1.1
  hasRevocationSecrets: true,
  keepsTeletex: true,
  announcesRevocations: true, // §4.4.3
};

export const MAILTRUST_PROFILE: ProfileInput = {
  ...LEGACY_RULES,
  name: 'mailtrust',
  description: 'CMP under the MailTrusT v2 message profile',
  extendedKeyUsages: { default: [], optional: ['emailProtection', 'clientAuth'] },
  confirmation: { implicit: false },
  // Its clients know no certificate but the CA's (§4.1.4, table 5).
  messages: { profile: MAILTRUST.name, signer: 'issuer' },
};
