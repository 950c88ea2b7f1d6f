// The first approver may give a request other names. Later ones must know of that, and cannot do the same.
import type { EntityManager } from 'typeorm';
import { formatGeneralName, type GeneralName } from '#pki/x509/general-name.js';
import { formatName, type Name } from '#pki/x509/name.js';
import { OperatorError } from '#runtime/operator-error.js';
import { AuditRow } from '#store/entities/installation.js';
import type { RequestRow } from '#store/entities/requests.js';

/** Names that an approver states. */
export interface Renaming {
  readonly subject?: Name;
  readonly names?: readonly GeneralName[];
}

type Part = keyof Renaming;

interface NamesAsText {
  readonly subject?: string;
  readonly names?: readonly string[];
}

const asText = ({ subject, names }: Renaming): NamesAsText => ({
  subject: subject && formatName(subject),
  names: names?.map(formatGeneralName),
});

const asSet = (names: readonly string[] = []): string => JSON.stringify([...new Set(names)].sort());

/** A part that is not stated does not differ. */
function differences(known: NamesAsText, { subject, names }: NamesAsText): Part[] {
  const parts: Part[] = [];
  if (subject !== undefined && subject !== known.subject) parts.push('subject');
  if (names && asSet(names) !== asSet(known.names)) parts.push('names');
  return parts;
}

export const differingNames = ({ subject, details }: RequestRow, other: NamesAsText): Part[] =>
  differences({ subject, names: details.names }, other);

/** Where the names are settled, an approver may only repeat them: as they are shown, or as they were typed. */
export function checkRestated(row: RequestRow, typed: Renaming | undefined, renaming: Renaming): void {
  const stated = asText(renaming);
  const untyped = differences(asText(typed ?? {}), stated);
  if (!differingNames(row, stated).some((part) => untyped.includes(part))) return;
  const cause =
    row.kind === 'recovery'
      ? 'it recovers the key of a certificate that exists'
      : `${row.approvers.join(', ')} approved it under its present names`;
  throw new OperatorError(`The request ${row.id} cannot be renamed: ${cause}.`);
}

/** What has changed since the request began to wait. Where the row does not say, the audit trail does. */
export async function renamedIn(manager: EntityManager, row: RequestRow): Promise<readonly Part[]> {
  if (row.approvers.length === 0 || row.kind === 'recovery') return [];
  if (row.details.renamed) return row.details.renamed;
  const record = await manager.findOneBy(AuditRow, { action: 'request.pending', target: row.id });
  return record ? differingNames(row, JSON.parse(record.details) as NamesAsText) : ['subject', 'names'];
}
