import * as certificates from './certificates.js';
import * as clock from './clock.js';
import * as deliveries from './deliveries.js';
import * as installation from './installation.js';
import * as issuers from './issuers.js';
import * as policy from './policy.js';
import * as pollReferences from './poll-references.js';
import * as requests from './requests.js';

/** Every class that these files export. */
export const CORE_ENTITIES = [
  installation,
  clock,
  issuers,
  policy,
  certificates,
  requests,
  deliveries,
  pollReferences,
]
  .flatMap((file) => Object.values<unknown>(file))
  .filter((value) => typeof value === 'function');
