// What the holder of a certificate from another CA gets is no more than its own chain gives it.
import { decodeCertificate } from '#pki/x509/certificate.js';
import { ExtensionId, type Extension } from '#pki/x509/extensions.js';
import { remainingPathLength } from '#pki/x509/path.js';
import type { Profile } from '../profiles/profile.js';
import type { Requester } from '../requester.js';

/** Whether a certificate under this profile would make it a CA, or a less limited one. That takes an operator. */
export function isPromotion(requester: Requester, { ca }: Profile): boolean {
  if (!ca || requester.kind !== 'external') return false;
  const chain = requester.chain.map(decodeCertificate);
  const isConstrained = chain.some(({ extensions }) =>
    extensions.some(({ id }) => id === ExtensionId.nameConstraints),
  );
  return !requester.isCa || isConstrained || remainingPathLength(chain) < ca.pathLength;
}

/** The extensions of its certificate, where the profile binds an external requester to its own names. */
export function boundExternalExtensions(
  requester: Requester,
  { external }: Profile,
): readonly Extension[] | undefined {
  const [own] = requester.kind === 'external' && external.names === 'own' ? requester.chain : [];
  return own && decodeCertificate(own).extensions;
}
