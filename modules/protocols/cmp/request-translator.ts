import { Injectable } from '@nestjs/common';
import { Settings } from '../../../src/config/settings.js';
import { Authenticator } from '../../../src/enrollment/credentials/authenticator.js';
import type { EnrollmentRequest } from '../../../src/enrollment/model.js';
import { Refusal } from '../../../src/enrollment/refusal.js';
import { identify, type Requester } from '../../../src/enrollment/requester.js';
import { fingerprintOf, fromPkcs10, fromTemplate } from '../../../src/enrollment/translation.js';
import type { SigningKeyInput } from '../../../src/pki/crmf-proof.js';
import {
  controlValue,
  CrmfControl,
  readCertId,
  readCertReqMsg,
  type CertReqMsg,
} from '../../../src/pki/crmf.js';
import { secretsEqual } from '../../../src/pki/digest.js';
import { sameGeneralName } from '../../../src/pki/general-name.js';
import type { Name } from '../../../src/pki/name.js';
import { readPasswordMac } from '../../../src/pki/password-mac.js';
import { readPkcs10, readSecretText } from '../../../src/pki/pkcs10.js';
import { checkCrmfSignature, type Possession } from '../../../src/pki/possession.js';
import type { PartState } from './continuation.js';
import { requestsIn, type VerifiedMessage } from './exchange.js';
import { InfoType } from './message.js';

export type CmpRequest = EnrollmentRequest & { readonly protocolState: PartState };

const KINDS = { ir: 'initial', cr: 'additional', p10cr: 'additional', kur: 'renewal' } as const;

/** Translates ir, cr, kur and p10cr (RFC 4210 §5.3.1 to §5.3.5) into canonical requests. */
@Injectable()
export class RequestTranslator {
  constructor(
    private readonly authenticator: Authenticator,
    private readonly settings: Settings,
  ) {}

  /** Every request is read before any is acted on, so that a malformed message changes nothing. */
  async translate(message: VerifiedMessage): Promise<CmpRequest[]> {
    if (message.type === 'p10cr') {
      const pkcs10 = readPkcs10(message.content);
      const requester = await this.requesterOf(message, pkcs10.challengePassword, pkcs10.subject);
      return [{ ...commonFields(message, -1n), ...fromPkcs10(pkcs10), requester }];
    }
    const requests = requestsIn(message, this.settings.limits.requestsPerMessage).map(readCertReqMsg);
    if (new Set(requests.map(({ id }) => id)).size < requests.length)
      throw new Refusal('malformed', 'Two requests have the same certReqId.');
    const translated: CmpRequest[] = [];
    for (const request of requests) translated.push(await this.fromCrmf(message, request));
    return translated;
  }

  private async fromCrmf(message: VerifiedMessage, request: CertReqMsg): Promise<CmpRequest> {
    const { template, controls, regInfo } = request;
    if (!template.publicKey) throw new Refusal('unsupported', 'The certificate template has no public key.');
    const regToken = readSecretText(
      controlValue([...controls, ...regInfo], CrmfControl.regToken),
      'regToken',
    );
    const oldCertId = controlValue(controls, CrmfControl.oldCertId);
    return {
      ...commonFields(message, request.id),
      ...fromTemplate(template),
      requester: await this.requesterOf(message, regToken, template.subject),
      key: {
        kind: 'supplied',
        publicKey: template.publicKey,
        possession: await this.possessionOf(message, request),
      },
      // OpenSSL also names the signer's certificate in an ir or cr, where it only serves as a model.
      renews: oldCertId && message.type === 'kur' ? readCertId(oldCertId) : undefined,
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

  /** RFC 4210 §5.2.8 */
  private async possessionOf(message: VerifiedMessage, request: CertReqMsg): Promise<Possession> {
    const { proof } = request;
    if (!proof) return { kind: 'absent' };
    if (proof.kind === 'raVerified') return proof;
    if (proof.kind !== 'signature')
      return { kind: 'unsupported', problem: 'Possession can only be proven by a signature.' };
    const problem = proof.input && (await this.inputProblem(message, proof.input));
    return problem ? { kind: 'invalid', problem } : checkCrmfSignature(request, proof);
  }

  /** RFC 4211 §4.1: poposkInput ties the key to the sender, since its signature does not cover the template. */
  private async inputProblem(
    { sender, envelope }: VerifiedMessage,
    input: SigningKeyInput,
  ): Promise<string | undefined> {
    const { requester, mac } = sender;
    if (requester.kind === 'anonymous')
      return 'With poposkInput nothing covers the template, so the message must be protected.';
    // An RA passes on the proof that its own client made.
    if (requester.kind === 'ra') return undefined;
    if (input.sender)
      return sameGeneralName(input.sender, envelope.header.sender)
        ? undefined
        : 'The sender in poposkInput is not the sender of the message.';
    if (!mac || !input.publicKeyMac)
      return "A publicKeyMAC needs a message that is protected with the token's secret.";
    const scheme = readPasswordMac(input.publicKeyMac.algorithm, this.settings.limits.macIterations);
    const expected = scheme.mac.compute(await scheme.deriveKey(mac.secret), input.publicKey.der);
    return secretsEqual(expected, input.publicKeyMac.value)
      ? undefined
      : "The publicKeyMAC was not made with the token's secret.";
  }
}

function commonFields(
  { type, envelope, sender, origin, hash, transactionId }: VerifiedMessage,
  id: bigint,
): Pick<CmpRequest, 'kind' | 'origin' | 'repeat' | 'transaction' | 'confirmation' | 'protocolState'> {
  const request = type as PartState['request'];
  const wantsImplicitConfirm = envelope.header.generalInfo.some(
    (info) => info.type === InfoType.implicitConfirm,
  );
  return {
    kind: KINDS[request],
    origin,
    repeat: { fingerprint: fingerprintOf(hash, String(id)) },
    transaction: { id: transactionId.toString('hex'), opening: hash },
    confirmation: wantsImplicitConfirm ? 'implicit' : 'explicit',
    protocolState: {
      request,
      certReqId: String(id),
      wantsImplicitConfirm,
      protectedBy: identify(sender.requester).key,
    },
  };
}
