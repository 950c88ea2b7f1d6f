import { Injectable } from '@nestjs/common';
import { Settings } from '#config/settings.js';
import { Authenticator } from '#enrollment/credentials/authenticator.js';
import type { EnrollmentRequest } from '#enrollment/model.js';
import { Refusal } from '#enrollment/refusal.js';
import { clientOf, isRaClient, type Requester } from '#enrollment/requester.js';
import { fromPkcs10, fromTemplate } from '#enrollment/translation.js';
import { archiveOptionsOf, regInfoPairs, wantsPublication } from '#pki/crmf/controls.js';
import {
  controlValue,
  CrmfControl,
  readCertId,
  readCertReqMsg,
  type CertReqMsg,
  type CertTemplate,
} from '#pki/crmf/crmf.js';
import type { PublicKey } from '#pki/crypto/public-key.js';
import { checkAnonymousDhKeys } from '#pki/csr/dh-proof.js';
import { readPkcs10, readSecretText } from '#pki/csr/pkcs10.js';
import { comparableName, isEmptyName, type Name } from '#pki/x509/name.js';
import { certProfilesOf } from '../format/message.js';
import { requestsIn, type VerifiedMessage } from '../process/exchange.js';
import type { Delivery, PartState, RequestType } from '../transaction/parts.js';
import { baseOf, type CmpRequest, type PartFacts } from './common.js';
import { specFor } from './generation.js';
import { checkMailTrustMessage, MailTrustRequests, type Asked } from './mailtrust.js';
import { originalOf, templateOf } from './originals.js';
import { Proofs } from './proofs.js';
import { cipherFor, generatedKeyDelivery, protocolKeyOf, toStored } from './recipients.js';

const KINDS: Record<RequestType, EnrollmentRequest['kind']> = {
  ir: 'initial',
  cr: 'additional',
  p10cr: 'additional',
  kur: 'renewal',
  ccr: 'cross',
  krr: 'initial',
};

type KeyPart = Pick<EnrollmentRequest, 'key' | 'archival'> &
  Pick<PartFacts, 'algorithms' | 'notes' | 'state'>;

/** Translates requests for certificates (RFC 4210 §5.3.1 to §5.3.5, §5.3.11) into canonical ones. */
@Injectable()
export class RequestTranslator {
  constructor(
    private readonly authenticator: Authenticator,
    private readonly proofs: Proofs,
    private readonly mailTrust: MailTrustRequests,
    private readonly settings: Settings,
  ) {}

  /** Every request is read before any is acted on, so that a malformed message changes nothing. */
  async translate(message: VerifiedMessage): Promise<CmpRequest[]> {
    const requests = message.type === 'p10cr' ? undefined : this.read(message);
    const count = requests?.length ?? 1;
    if (message.dialect.isMailTrust) checkMailTrustMessage(message, count);
    const profiles = certProfilesOf(message.envelope.header);
    if (profiles.length > count)
      throw new Refusal('malformed', 'The certProfile header names more profiles than there are requests.');
    if (!requests) return [await this.fromPkcs10(message, profiles[0])];
    const translated: CmpRequest[] = [];
    for (const [position, request] of requests.entries())
      translated.push(await this.fromCrmf(message, request, profiles[position]));
    return translated;
  }

  read(message: VerifiedMessage): CertReqMsg[] {
    const requests = requestsIn(message, this.settings.limits.requestsPerMessage).map(readCertReqMsg);
    if (new Set(requests.map(({ id }) => id)).size < requests.length)
      throw new Refusal('malformed', 'Two requests have the same certReqId.');
    if (message.sender.requester.kind === 'anonymous')
      checkAnonymousDhKeys(requests.map(({ template }) => template));
    return requests;
  }

  async fromCrmf(message: VerifiedMessage, request: CertReqMsg, profile?: string): Promise<CmpRequest> {
    const { id, controls, regInfo } = request;
    const type = message.type as RequestType;
    if (controlValue(controls, CrmfControl.altCertTemplate))
      throw new Refusal(
        'unsupported',
        'Only X.509 certificates are issued here, so altCertTemplate cannot be used.',
      );
    const template = templateOf(message, request);
    const secret =
      readSecretText(controlValue([...controls, ...regInfo], CrmfControl.regToken), 'regToken') ??
      readSecretText(controlValue(controls, CrmfControl.authenticator), 'authenticator');
    const asking = await this.requesterOf(message, secret, template.subject);
    // An RA that sends a template beside the request's own is passing that request on.
    const requester = template === request.template ? asking : clientOf(asking);
    const {
      key,
      archival,
      algorithms,
      notes = [],
      state,
    } = template.publicKey
      ? await this.suppliedKey(message, request, template.publicKey)
      : this.generatedKey(message, request, template);
    if (type === 'ccr') checkCrossRequest(request, key);

    // OpenSSL also names the signer's certificate in an ir or cr, where it only serves as a model.
    const oldCertId = type === 'kur' ? controlValue(controls, CrmfControl.oldCertId) : undefined;
    if (type === 'kur' && !oldCertId && isRaClient(requester))
      throw new Refusal(
        'unknown-certificate',
        'A kur that an RA answers for must name its certificate in oldCertID.',
      );
    const stated: Asked = {
      kind: KINDS[type],
      key,
      renews: oldCertId && readCertId(oldCertId),
      extensions: template.extensions,
    };
    const asked = message.dialect.isMailTrust ? await this.mailTrust.interpret(message, stated) : stated;
    const publish = wantsPublication(request);
    const { issuer } = template;
    const base = baseOf(message, {
      id,
      requester,
      algorithms,
      notes: [...notes, ...regInfoPairs(request)],
      state: {
        ...state,
        ...this.certificateDelivery(message, request, asked, publish),
        issuer: issuer && !isEmptyName(issuer) ? comparableName(issuer) : undefined,
      },
    });
    return {
      ...base,
      ...modifiableFieldsOf(message, base.protocolState, profile),
      ...fromTemplate(template),
      ...asked,
      archival,
      publish,
    };
  }

  private async fromPkcs10(message: VerifiedMessage, profile: string | undefined): Promise<CmpRequest> {
    const pkcs10 = readPkcs10(message.content);
    const requester = await this.requesterOf(message, pkcs10.challengePassword, pkcs10.subject);
    const base = baseOf(message, { id: -1n, requester });
    return {
      ...base,
      ...modifiableFieldsOf(message, base.protocolState, profile),
      ...fromPkcs10(pkcs10, await this.proofs.ofPkcs10(pkcs10)),
      kind: KINDS.p10cr,
    };
  }

  /** A secret inside the request counts only where the protection proves nobody. */
  private async requesterOf(
    { sender, origin }: VerifiedMessage,
    secret: string | undefined,
    subject: Name | undefined,
  ): Promise<Requester> {
    if (sender.requester.kind !== 'anonymous' || secret === undefined) return sender.requester;
    return (await this.authenticator.tokenWithSecret(origin, secret, subject)).requester;
  }

  private async suppliedKey(
    message: VerifiedMessage,
    request: CertReqMsg,
    publicKey: PublicKey,
  ): Promise<KeyPart> {
    const { possession, archival, algorithms } = await this.proofs.ofCrmf(message, request, publicKey);
    const original = await originalOf(message, publicKey);
    return {
      key: { kind: 'supplied', publicKey, possession: original?.failedProof ?? possession },
      archival,
      algorithms,
      notes: original?.notes,
    };
  }

  /** RFC 4210 Appendix D.4 */
  private generatedKey(
    message: VerifiedMessage,
    request: CertReqMsg,
    { keyAlgorithm }: CertTemplate,
  ): KeyPart {
    const delivery = generatedKeyDelivery(message, this.protocolKey(message, request));
    const archive = archiveOptionsOf(request);
    if (request.proof && request.proof.kind !== 'raVerified')
      throw new Refusal(
        'possession-failed',
        'The request has a proof of possession, but no public key in its template.',
      );
    if (archive && archive !== 'generated')
      throw new Refusal(
        'malformed',
        'The request hands over a private key, but has no public key in its template.',
      );
    const spec = keyAlgorithm && specFor(keyAlgorithm, message.dialect.profile);
    return {
      key: { kind: 'generated', spec },
      archival: archive && {},
      state: { ...delivery, hasOtherKeyType: keyAlgorithm && !spec },
    };
  }

  private certificateDelivery(
    message: VerifiedMessage,
    request: CertReqMsg,
    { key }: Asked,
    publish: boolean,
  ): Delivery {
    const { dialect } = message;
    const deferred = key.kind === 'supplied' &&
      key.possession.kind === 'deferred' && { ...key, ...key.possession };
    if (deferred && deferred.method === 'encrypted-certificate')
      return { cipher: cipherFor(dialect), certificateTo: toStored(deferred.publicKey) };
    const challenge = deferred
      ? { cipher: cipherFor(dialect), challengeTo: toStored(deferred.publicKey) }
      : {};
    if (publish || !dialect.isMailTrust) return challenge;
    // MailTrusT v2 §4.3.2
    const recipient = this.protocolKey(message, request);
    if (!recipient)
      throw new Refusal(
        'unsupported',
        'Under MailTrusT a certificate that is not published leaves encrypted. Add a protocolEncrKey.',
      );
    return { ...challenge, cipher: cipherFor(dialect), certificateTo: toStored(recipient) };
  }

  private protocolKey({ dialect }: VerifiedMessage, request: CertReqMsg): PublicKey | undefined {
    return protocolKeyOf(request, dialect, this.settings.limits.modulusBits);
  }
}

function modifiableFieldsOf(
  { isBare, passphrase }: VerifiedMessage,
  { wantsImplicitConfirm }: PartState,
  profile: string | undefined,
): Pick<EnrollmentRequest, 'confirmation' | 'preferredProfile' | 'revocationSecret'> {
  return {
    confirmation: isBare ? 'none' : wantsImplicitConfirm ? 'implicit' : 'explicit',
    preferredProfile: profile === '' ? undefined : profile,
    revocationSecret: passphrase,
  };
}

/** RFC 4210 §5.3.11 and Appendix E.6 */
function checkCrossRequest({ proof }: CertReqMsg, key: EnrollmentRequest['key']): void {
  if (key.kind === 'generated' || proof?.kind === 'keyEncipherment' || proof?.kind === 'keyAgreement')
    throw new Refusal(
      'unsupported',
      'A ccr must bring a signing key of the requesting CA, and prove it by a signature.',
    );
}
