import * as admin from './admin.js';
import * as certificates from './certificates.js';
import * as deliveries from './deliveries.js';
import * as installation from './installation.js';
import * as issuers from './issuers.js';
import * as mail from './mail.js';
import * as policy from './policy.js';
import * as requests from './requests.js';
import * as socket from './socket.js';
import * as upstream from './upstream.js';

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
