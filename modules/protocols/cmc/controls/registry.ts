import { expectedRefusal } from '#enrollment/refusal.js';
import { attempt, limitExceeded } from '#pki/errors.js';
import type { ResponseControl } from '../answer/answer.js';
import { CmcFailure } from '../answer/failure.js';
import { controlNameOf, ControlType } from '../format/identifiers.js';
import { bodyPartIdsOf, WHOLE_MESSAGE, type Control, type PkiData } from '../format/pki-data.js';
import { pointsTo } from '../verify/layer.js';
import { FOLLOW_UP_CONTROLS } from './follow-up.js';
import { INFORMATION_CONTROLS } from './information.js';
import { MODIFICATION_CONTROLS } from './modification.js';
import { ParsedControls, type ControlHandler, type Directive } from './parsed-controls.js';
import { IDENTITY_PROOF_NAMES, PROOF_CONTROLS } from './proofs.js';
import { RA_CONTROLS } from './ra.js';
import { RETRIEVAL_CONTROLS } from './retrieval.js';
import { revokeRequest } from './revocation.js';
import { TRANSACTION_CONTROLS } from './transaction.js';

/** Every control that a request may hold. To serve another, add its handler. */
const HANDLERS = new Map<string, ControlHandler>(
  [
    ...TRANSACTION_CONTROLS,
    ...PROOF_CONTROLS,
    ...INFORMATION_CONTROLS,
    ...RA_CONTROLS,
    ...MODIFICATION_CONTROLS,
    ...RETRIEVAL_CONTROLS,
    ...FOLLOW_UP_CONTROLS,
    revokeRequest,
  ].map((handler) => [ControlType[handler.name], handler]),
);

/** RFC 2797 ends with id-cmc 24. */
const isRevised = ({ type }: Control): boolean =>
  Number(/^1\.3\.6\.1\.5\.5\.7\.7\.(\d+)$/.exec(type)?.[1]) > 24;

/** Controls look at each other and at the other body parts, so the work grows with the product of their numbers. */
function checkCounts({ controls, contents, otherIds }: PkiData, limit: number): void {
  if (controls.reduce((sum, { values }) => sum + Math.max(1, values.length), 0) > limit)
    throw limitExceeded(`The message holds more than the limit of ${limit} controls.`);
  if (contents.length + otherIds.length > limit)
    throw limitExceeded(`The message holds more than the limit of ${limit} other messages.`);
}

/** RFC 2797 §3.4, §4.2 */
function checkIds(data: PkiData): void {
  const ids = bodyPartIdsOf(data);
  if (new Set(ids).size < ids.length)
    throw new CmcFailure('malformed', 'Two body parts have the same id.', { parts: [WHOLE_MESSAGE] });
}

/** RFC 2797 §3.5 */
function checkKnown(controls: readonly Control[]): void {
  const unknown = controls.filter(({ type }) => !HANDLERS.has(type));
  if (!unknown[0]) return;
  const { type } = unknown[0];
  const message = `The control ${controlNameOf(type) ?? type} is not one that a request to this gateway may hold.`;
  throw new CmcFailure('unsupported', message, { parts: unknown.map(({ id }) => id) });
}

function readEach(
  controls: readonly Control[],
  data: PkiData,
  parsed: ParsedControls,
  isFromRa: boolean,
): void {
  const seen = new Set<ControlHandler>();
  for (const { id, type, values } of controls) {
    const handler = HANDLERS.get(type);
    if (!handler) continue;
    const { name, repeats, isForRa } = handler;
    const parts = [id];
    if (isForRa && !isFromRa) {
      const failInfo = name === 'lraPOPWitness' ? 'popFailed' : undefined; // RFC 2797 §5.8
      throw new CmcFailure('not-authorized', `Only an RA may send the control ${name}.`, { parts, failInfo });
    }
    if (!values[0] || values.length > 1 || (seen.has(handler) && !repeats))
      throw new CmcFailure('malformed', `The control ${name} must have exactly one value.`, { parts });
    seen.add(handler);
    try {
      handler.read(values[0], { id, parsed, data });
    } catch (error) {
      const refusal = expectedRefusal(error);
      throw refusal ? new CmcFailure(refusal.reason, refusal.message, { parts }) : error;
    }
  }
}

/**
 * Throws where the whole PKIData must fail.
 * @param inherited the directives of the RAs that wrapped it.
 * @param limit on its controls, and on the body parts that they refer to.
 */
export function parseControls(
  data: PkiData,
  isFromRa: boolean,
  inherited: readonly Directive[],
  limit: number,
): ParsedControls {
  const parsed = new ParsedControls(limit);
  checkCounts(data, limit);
  checkIds(data);
  // RFC 5272 §6.19: what an RA has processed is not looked at, so those notices are read first.
  const isNotice = ({ type }: Control): boolean => type === ControlType.controlProcessed;
  readEach(data.controls.filter(isNotice), data, parsed, isFromRa);
  const notices = [...parsed.directives, ...inherited].filter(({ kind }) => kind === 'processed');
  const open = data.controls.filter(
    (control) => !isNotice(control) && !notices.some((notice) => pointsTo(notice, control.id)),
  );
  checkKnown(open);
  readEach(open, data, parsed, isFromRa);
  parsed.isRevised = data.controls.some(isRevised);
  for (const { id, type } of data.controls)
    if (IDENTITY_PROOF_NAMES.some((name) => ControlType[name] === type)) parsed.identityProofIds.push(id);
  return parsed;
}

/** Works on controls that have not been checked, and passes over what it cannot read or has no room for. */
export function echoOf(controls: readonly Control[], bytes: number): ResponseControl[] {
  const echoes = [...HANDLERS].flatMap(([type, handler]) =>
    controls
      .filter((control) => control.type === type)
      .slice(0, handler.repeats ? undefined : 1)
      .flatMap(({ values: [value] }) => attempt(() => value && handler.echo?.(value)) ?? []),
  );
  let room = bytes;
  return echoes.filter(({ value }) => {
    if (value.length > room) return false;
    room -= value.length;
    return true;
  });
}
