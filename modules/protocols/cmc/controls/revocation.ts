import type { CertificateReference, RevocationRequest } from '#enrollment/model.js';
import { identify, type Requester } from '#enrollment/requester.js';
import { fingerprintOf } from '#enrollment/translation.js';
import type { Asn1 } from '#pki/asn1/asn1.js';
import { Tag } from '#pki/asn1/tags.js';
import { secretsEqual, sha256 } from '#pki/crypto/digest.js';
import { readName } from '#pki/x509/name.js';
import { reasonWithCode } from '#pki/x509/revocation-reason.js';
import { senderScope } from '../verify/layer.js';
import type { ControlHandler, TaskContext } from './parsed-controls.js';

type RevokeRequest = Pick<RevocationRequest, 'reason' | 'invalidityDate' | 'notes'> & {
  readonly certificate: CertificateReference;
} & {
  readonly secret: Buffer | undefined;
};

function readRevokeRequest(node: Asn1): RevokeRequest {
  const fields = node.fields('RevokeRequest');
  const issuer = readName(fields.next('issuer'));
  const serial = fields.next('serial number').bigint('serial number');
  const reason = reasonWithCode(fields.next('reason').number('reason'));
  const invalidityDate = fields.optional(Tag.generalizedTime)?.time('invalidity date');
  const secret = fields.optional(Tag.octetString)?.octets('shared secret');
  const comment = fields.optional(Tag.utf8String)?.text('comment');
  fields.end();
  return {
    certificate: { issuer, serial },
    reason,
    invalidityDate,
    secret,
    notes: comment ? [['comment', comment]] : [],
  };
}

/** The secret counts where there is one, since whoever lost the key may sign with another. */
async function requesterOf(
  { certificate, secret }: RevokeRequest,
  { layer, services }: TaskContext,
): Promise<Requester> {
  if (!secret?.length) return layer.sender;
  const isRight = (known: Buffer): boolean => secretsEqual(sha256(known), sha256(secret));
  const { requester } = await services.authenticator.revocationSecret(layer.origin, certificate, isRight);
  return { ...requester, isDisclosed: true };
}

/** RFC 2797 §5.11 */
export const revokeRequest: ControlHandler = {
  name: 'revokeRequest',
  repeats: true,
  read(value, { id, parsed, data }) {
    const request = readRevokeRequest(value);
    const { certificate, reason, invalidityDate, notes } = request;
    const run = async (context: TaskContext): Promise<void> => {
      const { layer, answer, services } = context;
      const requester = await requesterOf(request, context);
      const scope = requester === layer.sender ? senderScope(layer.protection) : identify(requester).key;
      const repeat = { fingerprint: fingerprintOf(data.der, `${id}/${scope}`) };
      const revocation = {
        certificate,
        reason,
        invalidityDate,
        notes,
        requester,
        repeat,
        origin: layer.origin,
      };
      const outcome = await services.revocation.revoke(revocation, answer.statuses.length);
      if (outcome.kind === 'revoked')
        answer.profiles.push((await services.finder.find(certificate))?.profile ?? undefined);
      answer.report(id, outcome);
    };
    parsed.tasks.push({ id, run });
  },
};
