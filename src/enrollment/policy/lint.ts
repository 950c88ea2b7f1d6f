import type { EnrollmentRequest } from '../model.js';
import type { Grant } from './decision.js';

/** Where the lint step meets a grant, before the request waits or is signed. */
export const lintGrant = (grant: Grant, _request: EnrollmentRequest): Grant => grant;
