/**
 * SQL that is true for a certificate or request which a restore has left to the operator. The backup does not
 * know what became of it, so the gateway does nothing to it unasked. A change of its status settles it.
 */
export const isUnsettled = (table: 'certificates' | 'requests'): string =>
  `EXISTS (SELECT FROM unsettled WHERE unsettled.id = ${table}.id AND unsettled.status = ${table}.status)`;

/** The same for a delivery, which has no due time for so long. */
export const IS_HELD_BACK = 'due_at IS NULL AND id IN (SELECT id FROM unsettled)';
