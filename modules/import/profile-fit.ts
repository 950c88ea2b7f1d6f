// A holder renews into whatever its profile gives, so a profile must not give more than the old CA did.
import type { Profile } from '#enrollment/profiles/profile.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import { nameConstraints } from '#pki/x509/extension-builder.js';
import { basicConstraintsIn, ExtensionId, type Extension } from '#pki/x509/extensions.js';
import { parseSubtree } from '#pki/x509/name-constraints.js';

/** Equal for the same permitted and excluded subtrees, in any order. */
function subtreesOf({ value }: Extension): string {
  return Asn1.parse(value, 'name constraints')
    .children.flatMap(({ contextTag, children }) =>
      children.map(({ bytes }) => `${String(contextTag)}:${bytes.toString('hex')}`),
    )
    .sort()
    .join();
}

/** Completes "needs a profile…". Undefined where this one will do. */
export function profileNeeded(
  extensions: readonly Extension[],
  { ca, approvals }: Profile,
): string | undefined {
  const { isCa, pathLength = Infinity } = basicConstraintsIn(extensions);
  if (isCa !== (ca !== undefined)) return `${isCa ? 'for' : 'that is not for'} CA certificates`;
  if (!ca || approvals > 0) return undefined;
  if (ca.pathLength > pathLength) return `with approvals, or with a ca.pathLength of at most ${pathLength}`;
  const own = extensions.find(({ id }) => id === ExtensionId.nameConstraints);
  const granted = nameConstraints(ca.permitted.map(parseSubtree), ca.excluded.map(parseSubtree));
  return own && subtreesOf(own) !== subtreesOf(granted)
    ? 'with approvals, or with its name constraints in ca.permitted and ca.excluded'
    : undefined;
}
