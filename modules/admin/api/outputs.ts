// What the API returns, for its OpenAPI document. The tests hold every response against it.
import * as z from 'zod';
import { profileSchema } from '#enrollment/profiles/profile.js';
import { CERTIFICATE_STATUSES } from '#store/entities/certificates.js';
import { REQUEST_STATUSES } from '#store/entities/requests.js';
import { ROLES } from '../entities.js';
import { TIGHTENING_SCOPE } from '../report/report.js';
import { DIMENSIONS } from '../report/traits.js';

const text = z.string();
const texts = z.array(text);
const count = z.int();
const time = z.iso.datetime();

/** The same type for each of several fields. */
const each = (names: string, type: z.ZodType): Record<string, z.ZodType> =>
  Object.fromEntries(names.split(' ').map((name) => [name, type]));

export const pageOf = (item: z.ZodType): z.ZodType =>
  z.object({
    items: z.array(item),
    next: text.nullable().describe('The cursor of the next page; null on the last.'),
  });

export const error = z.object({ error: text });

export const request = z.object({
  ...each('id kind subject requester protocol protocolVersion transport peer', text),
  status: z.enum(REQUEST_STATUSES),
  ...each('profile serial renews replyTo reason message', text.nullable()),
  ...each('key keyFingerprint possession revocationReason', text.optional()),
  ...each('names extensions', texts.optional()),
  renamed: z
    .array(z.enum(['subject', 'names']))
    .optional()
    .describe('What the first approval changed.'),
  ...each('algorithms approvers', texts),
  notes: z.array(texts).optional(),
  exchangeId: text.describe('Leads to the timeline, at /api/transactions/{id}.'),
  createdAt: time,
});

export const requestInFull = request.extend({
  wouldIssue: z
    .object({
      ...each('issuer subject', text),
      ...each('names keyUsages extendedKeyUsages', texts),
      isCa: z.boolean(),
      notAfter: time,
      approvalsNeeded: count,
    })
    .optional(),
  obstacle: text.optional().describe('Why it could not be issued as it stands.'),
  activeWithSameSubject: texts.optional(),
  digest: text.optional().describe('While it is pending: stands for all that an approver decides on.'),
});

export const certificate = z.object({
  ...each('id serial issuer subject keyType', text),
  status: z.enum(CERTIFICATE_STATUSES),
  ...each('profile revocationReason requestId', text.nullable()),
  ...each('names raProfiles', texts),
  ...each('notBefore notAfter', time),
  revokedAt: time.nullable(),
});

export const certificateInFull = certificate.extend(
  each(
    'fingerprint pem',
    text.nullable().describe('Null until its holder has proven possession by decrypting it.'),
  ),
);

export const bar = z.object({
  id: text,
  ...each('keyType keyFingerprint barredBy revocationReason', text.nullable()),
  barredAt: time,
  serial: text.nullable().describe('Of the certificate whose revocation barred the key.'),
  ...each('subjects activeCertificates trustAnchors', texts),
});

export const token = z.object({
  ...each('id ref profile', text),
  status: z.enum(['usable', 'used-up', 'expired', 'withdrawn']),
  ...each('subject keyFingerprint', text.nullable()),
  ...each('names raProfiles', texts),
  ...each('uses used', count),
  ...each('expiresAt createdAt', time),
});

export const createdToken = token.extend({
  secret: text,
  revocationSecret: text.optional(),
  warnings: texts,
});

export const issuer = z.object({
  ...each('id name kind subject key fingerprint oobCertHash pem', text),
  digest: text.nullable(),
  generation: count,
  ...each('notBefore notAfter', time),
});

export const profile = z.object(profileSchema.shape);

export const delivery = z.object({
  ...each('id channel description', text),
  attempts: count,
  lastError: text.nullable(),
  dueAt: time.nullable().describe('Null once given up.'),
  createdAt: time,
});

export const exchange = z.object({
  ...each('id transaction transport peer status summary', text),
  protocol: text.nullable(),
  at: time,
  milliseconds: count,
  isLateAnswer: z.boolean(),
});

const inspection = z
  .object({ protocol: text.nullable(), type: text })
  .nullable()
  .describe('As `enrollgate inspect --json` prints it; null if it was too large to keep.');

export const timeline = z.object({
  id: text,
  exchanges: z.array(exchange.extend(each('message reply', inspection))),
  omitted: count,
  requests: z.array(request),
});

export const auditRecord = z.object({
  id: count,
  at: time,
  ...each('actor action target', text),
  details: z.unknown(),
});

const counts = each('certificates holders issued refused', count);
const figures = z.object({
  ...counts,
  expiring: count,
  lastSeenAt: time.nullable(),
  days: z.array(z.object({ day: z.iso.date(), ...counts })),
});

export const report = z.object({
  ...each('at expiringBefore', time),
  total: figures,
  groups: z.array(figures.extend({ ...each('id label', text), dimension: z.enum(DIMENSIONS) })),
  tightenings: z
    .array(
      z.object({ profile: text, forbid: texts.optional(), minimumBits: count.optional(), holders: count }),
    )
    .describe(TIGHTENING_SCOPE),
});

export const holder = z.object({
  ...each('id serial issuer subject profile protocol version transport key', text),
  ...each('names legacyFeatures', texts),
  lastSeenAt: time.nullable(),
  notAfter: time,
});

export const operator = z.object({
  ...each('id name', text),
  role: z.enum(ROLES),
  disabled: z.boolean(),
  lastLoginAt: time.nullable(),
  createdAt: time,
});

export const operatorWithPassword = operator.extend({ password: text });

export const apiKey = z.object({ ...each('id operator label', text), ...each('expiresAt createdAt', time) });
