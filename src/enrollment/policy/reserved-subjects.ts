import { CREDENTIAL_PURPOSES } from '#issuers/gateway-key-purposes.js';
import { gatewaySubject } from '#issuers/gateway-subjects.js';
import type { CaKey, Issuer } from '#issuers/issuer.js';
import { attempt } from '#pki/errors.js';
import { preparedName } from '#pki/x509/name.js';

const cache = new WeakMap<readonly Issuer[], ReadonlySet<string>>();

function subjectsOf(key: CaKey): string[] {
  const ca = preparedName(key.certificate.subject);
  const own = Object.values(CREDENTIAL_PURPOSES).flatMap(({ label }) => [
    `CN=${label.toLowerCase()},${ca}`,
    // Name constraints can put the gateway's own certificates elsewhere.
    attempt(() => preparedName(gatewaySubject(key, label))) ?? ca,
  ]);
  return [ca, ...own];
}

/** Prepared names of the CAs and of the gateway itself, for which nobody else may pass. */
export function reservedSubjectsOf(issuers: readonly Issuer[]): ReadonlySet<string> {
  const subjects = cache.get(issuers) ?? new Set(issuers.flatMap(({ keys }) => keys.flatMap(subjectsOf)));
  cache.set(issuers, subjects);
  return subjects;
}
