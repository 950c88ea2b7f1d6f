// What the API and the console take. Values are written as on the command line.
import * as z from 'zod';
import { fingerprintArgument, timeArgument } from '#cli/arguments.js';
import { flag, wholeNumber } from '#config/values.js';
import type { TokenOptions } from '#enrollment/credentials/tokens.js';
import { parseGeneralName } from '#pki/x509/general-name.js';
import { parseName } from '#pki/x509/name-parser.js';
import { REVOCATION_REASONS } from '#pki/x509/revocation-reason.js';
import { messageOf } from '#runtime/operator-error.js';
import { CERTIFICATE_STATUSES } from '#store/entities/certificates.js';
import { REQUEST_STATUSES } from '#store/entities/requests.js';
import { ROLES } from '../entities.js';
import { DEFAULT_DAYS, MOST_DAYS } from '../report/report.js';
import { FORBIDDABLE } from '../report/traits.js';

export type Of<Schema extends z.ZodType> = z.output<Schema>;

export const text = z.string().max(2000);

function parsedBy<Value>(parse: (text: string) => Value, description: string): z.ZodType<Value, string> {
  return text.describe(description).transform((value, context) => {
    try {
      return parse(value);
    } catch (error) {
      context.issues.push({ code: 'custom', input: value, message: messageOf(error).replace(/\.$/, '') });
      return z.NEVER;
    }
  });
}

export const time = parsedBy(timeArgument, 'A time in ISO 8601, or a duration from now such as 30d.');
const subject = parsedBy(parseName, 'As CN=a,O=b or /O=b/CN=a.');
const names = z
  .array(parsedBy(parseGeneralName, 'As dns:, email:, ip:, uri: or upn: and the name.'))
  .max(1000);

/** In a form, one name a line. */
export const namesInLines = z.preprocess(
  (lines) =>
    typeof lines === 'string'
      ? lines
          .split('\n')
          .map((line) => line.trim())
          .filter(Boolean)
      : lines,
  names,
);

export const byId = z.strictObject({ id: text });
export const byName = z.strictObject({ name: text });
export const byRef = z.strictObject({ ref: text });
export const bySerial = z.strictObject({
  serial: text,
  issuer: text.optional().describe('Needed where two issuers have used the serial number.'),
});

export const paging = z.strictObject({
  limit: wholeNumber(1, 1000).default(50),
  cursor: text.optional().describe('The `next` of the page before.'),
});

export const requestQuery = paging.extend({ status: z.enum(REQUEST_STATUSES).optional() });

export const certificateQuery = paging.extend({
  search: text.optional().describe('A serial number, a whole subject, or the start of a name.'),
  status: z.enum(CERTIFICATE_STATUSES).optional(),
});

export const exchangeQuery = paging.extend({
  status: z.enum(['done', 'pending', 'refused', 'unavailable']).optional(),
});

export const reportQuery = z.strictObject({ days: wholeNumber(1, MOST_DAYS).default(DEFAULT_DAYS) });

export const holderFilter = z.strictObject({
  group: text.optional().describe('A group of the report, such as legacy:sha1.'),
  profile: text.optional(),
  expiresBefore: time.optional(),
  forbid: z
    .preprocess((value) => [value].flat(), z.array(z.enum(FORBIDDABLE)))
    .optional()
    .describe('Only those who would be refused without these.'),
  minimumBits: wholeNumber(1).optional().describe('Only those who would be refused with this minimum.'),
});

export const holderQuery = holderFilter.extend(paging.shape);

export const approval = byId.extend({
  subject: subject.optional(),
  names: names.optional(),
  digest: text
    .optional()
    .describe('Of the request as you read it. Needed once another approver has changed its names.'),
});

export const rejection = byId.extend({ note: text.optional().describe('A sentence for the requester.') });

export const FINAL_REASONS = REVOCATION_REASONS.filter(
  (reason) => reason !== 'certificateHold' && reason !== 'removeFromCRL',
);

export const revocation = bySerial.extend({
  reason: z.enum(FINAL_REASONS).default('unspecified'),
  invalidSince: time.optional(),
});

export const newToken = z.strictObject({
  ref: text.optional(),
  secret: text.optional(),
  subject: subject.optional(),
  names: names.optional(),
  profile: text.optional(),
  uses: wholeNumber(1).optional(),
  expiresAt: time.optional(),
  raProfiles: z
    .array(text)
    .optional()
    .describe("If not empty, gives the RA role in these and in the token's profile."),
  keyFingerprint: parsedBy(fingerprintArgument, 'SHA-256 of the only key it can certify, in hex.').optional(),
  revocationSecret: z
    .union([text, z.literal(true)])
    .optional()
    .describe('True to have one made.'),
});

export function tokenOptionsOf({ ref, raProfiles, ...rest }: Of<typeof newToken>): TokenOptions {
  return { ...rest, reference: ref, ra: raProfiles?.length ? raProfiles : undefined };
}

export const newOperator = byName.extend({ role: z.enum(ROLES) });

export const operatorChange = byName.extend({ role: z.enum(ROLES).optional(), disabled: flag.optional() });
