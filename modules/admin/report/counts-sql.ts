// The statements that bring the report's tables up to a point of the audit trail. In each, $1 and $2 bound the
// records to follow. They run in the database, so that the event loop stays free for enrollment.
// "LATERAL (… OFFSET 0)" makes the planner look each row up by index, whatever its statistics say.

const RECORDS = 'audit WHERE audit.id > $1 AND audit.id <= $2';

const CHANGED_CERTIFICATES = `
  SELECT c.* FROM (SELECT DISTINCT target FROM ${RECORDS} AND action LIKE 'certificate.%') changed,
  LATERAL (SELECT id, lineage_id, comparable_subject, names FROM certificates
           WHERE serial = changed.target AND profile IS NOT NULL OFFSET 0) c`;

/** Exactly one of these records ends each request. JSON escapes a quote in a string, so no text can pose as the field. */
const ENDED_REQUESTS = `
  SELECT r.* FROM (SELECT nullif(left(split_part(details, '"request":"', 2), 36), '')::uuid AS id FROM ${RECORDS}
                   AND action IN ('certificate.issued', 'request.refused', 'request.rejected')) ended,
  LATERAL (SELECT * FROM requests WHERE id = ended.id OFFSET 0) r`;

const dayOf = (time: string): string => `(${time} AT TIME ZONE 'UTC')::date`;

/** $3 lists the weak algorithms. */
const WEAK_OF_REQUEST = 'ARRAY(SELECT weak FROM unnest($3::text[]) weak WHERE weak = ANY (r.algorithms))';

/** A certificate's version and signature algorithm stand at the start of its DER. $4 lists the OIDs of weak signatures. */
const HEAD = 'substr(der, 1, 64) AS head';
const TRAITS_OF_HEAD = `
  'isV1', coalesce(position('\\xa0030201'::bytea IN substr(c.head, 1, 14)) = 0, false),
  'isWeaklySigned', EXISTS (SELECT FROM unnest($4::bytea[]) oid WHERE position(oid IN c.head) > 0)`;

const COHORT_ID = `encode(substr(sha256(convert_to(traits::text, 'UTF8')), 1, 16), 'hex')::uuid`;

const addCohortsOf = (rows: string): string =>
  `INSERT INTO cohorts SELECT DISTINCT ON (cohort) cohort, traits FROM ${rows} ON CONFLICT DO NOTHING`;

/**
 * Works out afresh every line of renewals in which something changed, and books the difference. A certificate
 * counts from one day to another, so the sum of the changes up to a day is the fleet at the end of that day.
 */
export const COUNT_CERTIFICATES = `
  WITH members AS (
    SELECT c.*, min(c.created_at) FILTER (WHERE c.status = 'active') OVER (
      PARTITION BY c.lineage_id ORDER BY c.created_at DESC, c.id DESC
      ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS renewed_at
    FROM (SELECT DISTINCT lineage_id AS id FROM (${CHANGED_CERTIFICATES}) c) line, LATERAL (
      SELECT id, lineage_id, status, profile, key_type, request_id, created_at, ${HEAD},
             least(not_before, created_at) AS active_from, least(not_after, revoked_at) AS active_until
      FROM (SELECT * FROM certificates WHERE id = line.id
            UNION ALL SELECT * FROM certificates WHERE lineage_id = line.id AND lineage_id <> id) c
      WHERE status <> 'unconfirmed' AND profile IS NOT NULL OFFSET 0) c
  ), described AS MATERIALIZED (
    SELECT c.id, c.active_from, r.created_at AS last_seen_at,
      greatest(c.active_from, c.active_until) AS active_until,
      greatest(c.active_from, least(c.active_until, c.renewed_at)) AS newest_until,
      jsonb_build_object(
        'profile', c.profile, 'protocol', coalesce(r.protocol, 'imported'), 'version', coalesce(r.protocol_version, ''),
        'transport', coalesce(r.transport, 'imported'), 'algorithms', ${WEAK_OF_REQUEST}, 'key', c.key_type,
        ${TRAITS_OF_HEAD}) AS traits
    FROM members c LEFT JOIN LATERAL (SELECT * FROM requests WHERE id = c.request_id OFFSET 0) r ON true
  ), fresh AS MATERIALIZED (
    SELECT d.*, coalesce((was).cohort, ${COHORT_ID}) AS cohort, was FROM described d
    LEFT JOIN LATERAL (SELECT t AS was FROM tallied_certificates t WHERE t.id = d.id OFFSET 0) t ON true
    WHERE ((was).active_until, (was).newest_until) IS DISTINCT FROM (d.active_until, d.newest_until)
  ), new_cohorts AS (${addCohortsOf('fresh')}
  ), stored AS (
    INSERT INTO tallied_certificates
    SELECT id, cohort, active_from, active_until, newest_until, last_seen_at FROM fresh
    ON CONFLICT (id) DO UPDATE SET active_until = excluded.active_until, newest_until = excluded.newest_until
  )
  INSERT INTO certificate_changes AS booked
  SELECT ${dayOf('at')}, cohort, sum(certificates), sum(holders) FROM fresh, LATERAL (VALUES
    (active_from, 1, 1), (active_until, -1, 0), (newest_until, 0, -1),
    ((was).active_from, -1, -1), ((was).active_until, 1, 0), ((was).newest_until, 0, 1)
  ) change (at, certificates, holders) WHERE at IS NOT NULL GROUP BY 1, 2
  ON CONFLICT (day, cohort) DO UPDATE
  SET certificates = booked.certificates + excluded.certificates, holders = booked.holders + excluded.holders`;

/**
 * The key of a refused request counts only if $5 lists it, since a stranger could make a cohort of every size.
 * A request signed with a certificate also shows that its holder is still there.
 */
export const COUNT_REQUESTS = `
  WITH described AS MATERIALIZED (
    SELECT r.kind, r.status, r.credential, r.created_at, jsonb_build_object(
      'profile', coalesce(r.profile, ''), 'protocol', r.protocol, 'version', r.protocol_version,
      'transport', r.transport, 'algorithms', ${WEAK_OF_REQUEST},
      'key', coalesce(c.key_type, CASE WHEN r.details ->> 'key' = ANY ($5) THEN r.details ->> 'key' END, ''),
      ${TRAITS_OF_HEAD}) AS traits
    FROM (${ENDED_REQUESTS}) r
    LEFT JOIN LATERAL (SELECT key_type, ${HEAD} FROM certificates WHERE id = r.certificate_id OFFSET 0) c ON true
  ), counted AS MATERIALIZED (
    SELECT ${dayOf('created_at')} AS day, traits, ${COHORT_ID} AS cohort, max(created_at) AS last_at,
      count(*) FILTER (WHERE status = 'issued') AS issued, count(*) FILTER (WHERE status = 'refused') AS refused
    FROM described WHERE kind NOT IN ('revocation', 'recovery') GROUP BY 1, 2
  ), new_cohorts AS (${addCohortsOf('counted')}
  ), seen AS (
    UPDATE tallied_certificates t SET last_seen_at = greatest(t.last_seen_at, signers.at)
    FROM (SELECT substr(credential, 13)::uuid AS id, max(created_at) AS at FROM described
          WHERE credential LIKE 'certificate:%' GROUP BY 1) signers
    WHERE t.id = signers.id
  )
  INSERT INTO request_counts AS booked SELECT day, cohort, issued, refused, last_at FROM counted
  ON CONFLICT (day, cohort) DO UPDATE SET issued = booked.issued + excluded.issued,
    refused = booked.refused + excluded.refused, last_at = greatest(booked.last_at, excluded.last_at)`;

export const LONGEST_TERM = 100;

/**
 * What the certificate `c` can be found by: each value in its subject, the last word of each (a surname), and
 * each alternative name. An escaped comma or plus is set aside while the subject is split.
 */
export const TERMS_OF_CERTIFICATE = `
  SELECT DISTINCT left(term, ${LONGEST_TERM}) COLLATE "C" AS term FROM (
    SELECT translate(substr(part, strpos(part, '=') + 1), E'\\x01\\x02\\\\', ',+') AS value
    FROM string_to_table(
      replace(replace(replace(c.comparable_subject, '\\,', E'\\x01'), '\\+', E'\\x02'), '+', ','), ',') part
    UNION ALL SELECT lower(substr(name, strpos(name, ':') + 1)) COLLATE "C" FROM unnest(c.names) name
  ) parts, unnest(ARRAY[value, split_part(value, ' ', -1)]) term WHERE term <> ''`;

export const INDEX_TERMS = `
  INSERT INTO certificate_terms
  SELECT term, c.id FROM (${CHANGED_CERTIFICATES}) c, LATERAL (${TERMS_OF_CERTIFICATE}) terms
  ON CONFLICT DO NOTHING`;
