import { CREDENTIAL_PURPOSES } from '../../issuers/credential-purposes.js';
import type { Issuer } from '../../issuers/issuer.js';
import { comparableName } from '../../pki/name.js';

const cache = new WeakMap<readonly Issuer[], ReadonlySet<string>>();

/** Comparable names of the CAs and of the gateway itself, for which nobody else may pass. */
export function reservedSubjectsOf(issuers: readonly Issuer[]): ReadonlySet<string> {
  let subjects = cache.get(issuers);
  if (!subjects) {
    const cas = issuers.flatMap(({ keys }) =>
      keys.map(({ certificate }) => comparableName(certificate.subject)),
    );
    const labels = Object.values(CREDENTIAL_PURPOSES).map(({ label }) => label.toLowerCase());
    subjects = new Set(cas.flatMap((ca) => [ca, ...labels.map((label) => `CN=${label},${ca}`)]));
    cache.set(issuers, subjects);
  }
  return subjects;
}
