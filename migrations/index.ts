import { Core1797600000000 } from './1797600000000-core.js';
import { Mail1797600000001 } from './1797600000001-mail.js';
import { Socket1797600000002 } from './1797600000002-socket.js';
import { Upstream1797600000003 } from './1797600000003-upstream.js';
import { Admin1797600000004 } from './1797600000004-admin.js';
import { Rights1797600000005 } from './1797600000005-rights.js';
import { Identities1797600000006 } from './1797600000006-identities.js';
import { Deliveries1797600000007 } from './1797600000007-deliveries.js';
import { Restore1797600000008 } from './1797600000008-restore.js';
import { Retention1797600000009 } from './1797600000009-retention.js';
import { GeneratedSecrets1797600000010 } from './1797600000010-generated-secrets.js';
import { Time1797600000012 } from './1797600000012-time.js';

/** In order. A released migration is never edited: a change is a new file. */
export const MIGRATIONS = [
  Core1797600000000,
  Mail1797600000001,
  Socket1797600000002,
  Upstream1797600000003,
  Admin1797600000004,
  Rights1797600000005,
  Identities1797600000006,
  Deliveries1797600000007,
  Restore1797600000008,
  Retention1797600000009,
  GeneratedSecrets1797600000010,
  Time1797600000012,
];
