import * as admin from '#modules/admin/entities.js';
import * as mail from '#modules/transports/mail/entities.js';
import * as upstream from '#modules/upstream/entities.js';
import * as certificates from './certificates.js';
import * as deliveries from './deliveries.js';
import * as installation from './installation.js';
import * as issuers from './issuers.js';
import * as policy from './policy.js';
import * as socket from './poll-references.js';
import * as requests from './requests.js';

/** Every class that these files export. */
export const ENTITIES = [
  installation,
  issuers,
  policy,
  certificates,
  requests,
  deliveries,
  mail,
  socket,
  upstream,
  admin,
]
  .flatMap((file) => Object.values<unknown>(file))
  .filter((value) => typeof value === 'function');
