// How an RA's controls reach into the messages that it wraps (RFC 2797 §6, RFC 5272 §7).
import { CmcFailure } from '../answer/failure.js';
import type { ParsedControls, Directive } from '../controls/parsed-controls.js';
import { bodyPartIdsOf, type PkiData, type TaggedContent } from '../format/pki-data.js';
import { looksLikeCmc } from '../format/wrappings.js';
import { pointsTo, type FailedLayer, type Layer, type Ra, type RaDirective } from './layer.js';

/**
 * An RA of RFC 2797 approves a request by wrapping it. A batch only forwards, since an RA that knows
 * batches can also send raIdentityWitness. Contents that are no CMC messages are passed over.
 */
export function nestedMessagesOf(
  { contents }: PkiData,
  { batch, authData }: ParsedControls,
  isFromRa: boolean,
): (TaggedContent & { isApproved: boolean })[] {
  return contents.flatMap<TaggedContent & { isApproved: boolean }>((content) => {
    const { id, contentInfo } = content;
    if (id === authData || batch?.messages.includes(id)) return [{ ...content, isApproved: false }];
    if (!looksLikeCmc(contentInfo)) return [];
    if (isFromRa) return [{ ...content, isApproved: true }];
    throw new CmcFailure('not-authorized', "Only an RA may wrap another's request.", { parts: [id] });
  });
}

export const directivesInto = (directives: readonly RaDirective[], id: number): RaDirective[] =>
  directives
    .filter(({ path }) => path[0] === id)
    .map((directive) => ({ ...directive, path: directive.path.slice(1) }));

/** The RA whose raIdentityWitness points to this PKIData or to its identity proof. */
export const witnessAmong = (
  directives: readonly RaDirective[],
  { identityProofIds }: ParsedControls,
): Ra | undefined =>
  directives.findLast(
    (directive) =>
      directive.kind === 'identity' &&
      (directive.path.length === 0 || identityProofIds.some((id) => pointsTo(directive, id))),
  )?.by;

function reaches(
  layer: Layer | FailedLayer,
  kind: Directive['kind'],
  [id, ...rest]: readonly number[],
): boolean {
  // A message that failed has its own status, and its parts may be unknown.
  if (layer.kind === 'failed') return true;
  if (id === undefined) return kind === 'identity';
  const inner = layer.nested.find((nested) => nested.id === id);
  if (inner) return reaches(inner.layer, kind, rest);
  const { data, parsed } = layer;
  if (rest.length > 0) return false;
  if (kind === 'processed') return bodyPartIdsOf(data).includes(id);
  return (
    data.requests.some((request) => request.id === id) ||
    (kind === 'identity' && parsed.identityProofIds.includes(id))
  );
}

/** RFC 2797 §5.5: a reference that leads nowhere fails with the id of its control. */
export function checkTargets(layer: Layer): void {
  const stray = layer.parsed.directives.find(({ kind, path }) => !reaches(layer, kind, path));
  if (!stray) return;
  const message = `The control ${stray.control} refers to the body part ${stray.path.join('/')}, which is not one that it can apply to.`;
  throw new CmcFailure('malformed', message, { parts: [stray.control] });
}
