import { Injectable } from '@nestjs/common';
import type { EnrollmentRequest, RepeatKey } from '#enrollment/model.js';
import { Refusal } from '#enrollment/refusal.js';
import { holderIdOf, identify } from '#enrollment/requester.js';
import { fingerprintOf, fromTemplate } from '#enrollment/translation.js';
import { GatewayKeys } from '#issuers/gateway-keys.js';
import { regInfoPairs, wantsPublication } from '#pki/crmf/controls.js';
import { coversTemplate, type OwnKeys } from '#pki/crmf/possession.js';
import { sameKey, type PublicKey } from '#pki/crypto/public-key.js';
import type { Possession } from '#pki/csr/possession.js';
import { subjectAltName } from '#pki/x509/extension-builder.js';
import { alternativeNamesIn, ExtensionId } from '#pki/x509/extensions.js';
import { isEmptyName, sameName } from '#pki/x509/name.js';
import { CmcFailure } from '../answer/failure.js';
import { transactionOf } from '../controls/follow-up.js';
import type { ModifiableFields } from '../controls/parsed-controls.js';
import { valuesOf } from '../format/pki-data.js';
import { changedNamesOf, signedBytesOf, templateOf, type RequestBody } from '../format/request-body.js';
import { notesIn, templateIn, type Note } from '../format/windows.js';
import { checkLink } from '../verify/identity-proofs.js';
import { isSignedWith, pointsTo, type Layer, type Ra, type RaDirective } from '../verify/layer.js';
import { examineKey } from './key-findings.js';
import { RequesterResolver, type ProvenRequester } from './requester-resolver.js';
import { archivedKeyHashOf, openArchivedKey } from './windows-archival.js';

type CmcRequest = EnrollmentRequest & { readonly key: { readonly publicKey: PublicKey } };

/** What the request asks for, after the client's change of name and each RA's changes. */
function modifiableFieldsOf(
  { protection }: Layer,
  body: RequestBody,
  directives: readonly RaDirective[],
): ModifiableFields & { changesNames: boolean } {
  let fields: ModifiableFields = fromTemplate(templateOf(body));
  const changed = changedNamesOf(body);
  if (changed) {
    const { subject } = fields;
    const { certificate, credential } = protection;
    // RFC 6402 §2.8: the old name stays in the request, and ties it to the signer.
    if (
      certificate &&
      credential?.requester.kind !== 'ra' &&
      subject &&
      !sameName(subject, certificate.subject)
    )
      throw new Refusal(
        'name-not-allowed',
        "With changeSubjectName, the request itself must have the signer's subject.",
      );
    const extensions = fields.extensions.filter(({ id }) => id !== ExtensionId.subjectAltName);
    if (changed.names.length > 0)
      extensions.push(subjectAltName(changed.names, isEmptyName(changed.subject)));
    fields = { ...fields, subject: changed.subject, extensions };
  }
  for (const directive of directives) if (directive.kind === 'change') fields = directive.apply(fields);
  return { ...fields, changesNames: changed !== undefined };
}

/**
 * CMC has no word for renewal, and a renewal may revoke its predecessor. So a holder's request for a
 * further key counts as additional, and an RA renews itself only under its own subject.
 */
function kindOf(
  { protection, data }: Layer,
  request: Omit<CmcRequest, 'kind'>,
  isFurtherKey: boolean,
): EnrollmentRequest['kind'] {
  const { requester, subject, renews } = request;
  const { certificate, credential } = protection;
  if (renews && requester.kind !== 'anonymous') return 'renewal';
  if (!certificate || !holderIdOf(requester) || credential?.requester !== requester) return 'initial';
  if (requester.kind === 'ra' && !(subject && sameName(subject, certificate.subject))) return 'initial';
  return isFurtherKey || data.requests.length > 1 ? 'additional' : 'renewal';
}

/** A repeat is told by the bytes that the requester's proof covers, since anyone can change the rest. */
function repeatOf(
  layer: Layer,
  body: RequestBody,
  { requester, covered, scope = identify(requester).key }: ProvenRequester,
  { publicKey, possession }: { publicKey: PublicKey; possession: Possession },
): RepeatKey {
  // The answer to a challenge comes in a new message, with the same request.
  if (possession.kind === 'deferred')
    return { fingerprint: fingerprintOf(signedBytesOf(body), `challenge/${scope}`), reusable: true };
  if (covered) {
    // Without a nonce, each renewal of one key has the same bytes.
    const { certificate } = layer.protection;
    const keepsKey = requester === layer.sender && !!certificate && sameKey(certificate.publicKey, publicKey);
    const reusable = keepsKey && valuesOf(layer.data.controls, 'senderNonce').length === 0;
    return { fingerprint: fingerprintOf(covered, `${body.id}/${scope}`), reusable };
  }
  // The same as for the plain request, unless it hands over a key, or proves nothing and so may collect nothing.
  const part = possession.kind === 'absent' ? 'unproven' : archivedKeyHashOf(layer, body.id)?.toString('hex');
  return { fingerprint: fingerprintOf(signedBytesOf(body), part), reusable: true };
}

/** Weighs the body's own proof together with what the message around it says. */
function possessionIn(
  layer: Layer,
  own: Possession,
  signsMessage: boolean,
  isVouchedFor: boolean,
): Possession {
  if (own.kind === 'valid' || own.kind === 'invalid') return own;
  // The RA's role is checked already, and the requester may be its client.
  if (isVouchedFor || signsMessage)
    return { kind: 'valid', algorithms: [], byDecryption: !signsMessage && own.kind === 'deferred' };
  // A client's own claim must not pass for that of the RA which approves its request.
  if (own.kind === 'raVerified' && (layer.prover?.requester ?? layer.sender).kind !== 'ra')
    return {
      kind: 'invalid',
      problem: 'Only an RA may vouch for possession of a key. Sign the request with the key instead.',
    };
  return own.kind === 'deferred' && layer.data.isSimple ? { kind: 'absent' } : own;
}

/** What the approver sees, and the template that the request names. */
function notesOf(
  layer: Layer,
  body: RequestBody,
  fields: ModifiableFields,
  voucher: Ra | undefined,
): Pick<EnrollmentRequest, 'notes' | 'preferredProfile'> {
  const { parsed, forwarders } = layer;
  const stated = [
    ...parsed.registrationInfo,
    ...notesIn(parsed.addedAttributes.get(body.id) ?? []),
    ...(body.kind === 'pkcs10' ? notesIn(body.pkcs10.attributes) : regInfoPairs(body.crmf)),
  ];
  const template = templateIn(fields.extensions, stated);
  const notes: Note[] = [
    ...forwarders.map(({ requester }): Note => ['forwarded by', identify(requester).label]),
    ...(voucher ? [['possession vouched for by', identify(voucher.requester).label] as const] : []),
    ...(template ? [['template', template] as const] : []),
    ...new Map(stated.map((note) => [note.join('='), note])).values(),
  ];
  return { notes: notes.length > 0 ? notes : undefined, preferredProfile: template };
}

/** Translates one PKCS#10 or CRMF body (RFC 2797 §3.3) into a canonical request. */
@Injectable()
export class RequestTranslator {
  constructor(
    private readonly requesters: RequesterResolver,
    private readonly gatewayKeys: GatewayKeys,
  ) {}

  /** `profile` is that of the requester's credential, whose CA signs a refusal. */
  async translate(layer: Layer, body: RequestBody): Promise<{ request: CmcRequest; profile?: string }> {
    const { parsed, origin, data } = layer;
    const { publicKey } = templateOf(body);
    if (!publicKey) {
      const message = 'CMC has no central key generation. Put a public key in the template, or use CMP.';
      throw new CmcFailure('unsupported', message, { status: 'noSupport' });
    }
    const ownKeys: OwnKeys = () => this.gatewayKeys.decryptionKeys();
    const findings = await examineKey(body, publicKey, ownKeys);
    const directives = layer.directives.filter((directive) => pointsTo(directive, body.id));
    const voucher = directives.findLast(({ kind }) => kind === 'possession')?.by;
    const signsMessage = isSignedWith(layer, publicKey);
    const possession = possessionIn(layer, findings.possession, signsMessage, voucher !== undefined);
    const proven = await this.requesters.of(layer, body, directives, possession.kind === 'valid');
    // An encrypted private key proves possession, but anyone can copy it into a request for other names.
    if (
      possession.kind === 'valid' &&
      body.kind === 'crmf' &&
      !coversTemplate(body.crmf) &&
      !signsMessage &&
      !proven.covered
    )
      throw new Refusal(
        'possession-failed',
        'This proof does not cover the template, so the message must prove an identity.',
      );
    checkLink(layer, body, possession, signsMessage);

    const fields = modifiableFieldsOf(layer, body, directives);
    const { archival, algorithms } = (await openArchivedKey(layer, body.id, publicKey, ownKeys)) ?? findings;
    const request: Omit<CmcRequest, 'kind'> = {
      ...fields,
      ...notesOf(layer, body, fields, voucher),
      names: alternativeNamesIn(fields.extensions),
      requester: proven.requester,
      key: { kind: 'supplied', publicKey, possession },
      renews: await this.requesters.renewedBy(layer, body, proven, fields.subject),
      archival,
      publish: body.kind === 'pkcs10' || wantsPublication(body.crmf),
      confirmation: data.isSimple || parsed.isFromWindows ? 'none' : 'implicit',
      repeat: repeatOf(layer, body, proven, { publicKey, possession }),
      transaction: transactionOf(layer, proven.requester),
      origin: { ...origin, algorithms: [...origin.algorithms, ...algorithms] },
    };
    const isForEncryption =
      possession.kind === 'deferred' || (possession.kind === 'valid' && possession.byDecryption === true);
    const kind = kindOf(layer, request, isForEncryption || archival !== undefined);
    return { request: { ...request, kind }, profile: proven.profile };
  }
}
