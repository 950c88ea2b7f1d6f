import { Injectable } from '@nestjs/common';
import { Settings } from '#config/settings.js';
import { CertificateMatcher } from '#enrollment/certificates/certificate-matcher.js';
import { Enrollment } from '#enrollment/enrollment.js';
import { Recovery } from '#enrollment/issuance/recovery.js';
import type { CertificateReference } from '#enrollment/model.js';
import { Refusal } from '#enrollment/refusal.js';
import { regInfoPairs } from '#pki/crmf/controls.js';
import { controlValue, CrmfControl, readCertId, type CertReqMsg } from '#pki/crmf/crmf.js';
import { keyFingerprint } from '#pki/crypto/public-key.js';
import { errorAnswer } from '../answer/answers.js';
import { CertResponses } from '../answer/cert-responses.js';
import type { PartOutcome } from '../transaction/parts.js';
import { baseOf, type CmpRequest } from '../translate/common.js';
import { cipherFor, protocolKeyOf, toStored } from '../translate/recipients.js';
import { RequestTranslator } from '../translate/translator.js';
import { BodyHandlers, type Answer, type VerifiedMessage } from './exchange.js';

/** krr and krp (RFC 4210 §5.3.7, §5.3.8): archived keys, and a certificate for a new signing key beside them. */
@Injectable()
export class RecoveryHandler {
  constructor(
    handlers: BodyHandlers,
    private readonly translator: RequestTranslator,
    private readonly recovery: Recovery,
    private readonly described: CertificateMatcher,
    private readonly enrollment: Enrollment,
    private readonly responses: CertResponses,
    private readonly settings: Settings,
  ) {
    handlers.add(['krr'], (message) => this.handle(message));
  }

  private async handle(message: VerifiedMessage): Promise<Answer> {
    const { dialect, sender } = message;
    const [request, second] = this.translator.read(message);
    if (!request || second)
      throw new Refusal('unsupported', 'A krp can answer only one request. Send a krr for each.');
    const recipient = protocolKeyOf(request, dialect, this.settings.limits.modulusBits);
    const signing = await this.signingRequest(message, request);
    if (!recipient && !signing)
      throw new Refusal(
        'malformed',
        'A krr needs a protocolEncrKey, under which the archived keys are returned.',
      );

    if (message.passphrase && !signing)
      throw new Refusal(
        'unsupported',
        'A revocation passphrase in a krr needs a new signing key to go with.',
      );

    const parts: PartOutcome[] = [];
    if (recipient) {
      const state = { cipher: cipherFor(dialect), privateKeyTo: toStored(recipient) };
      const notes = [
        ['protocolEncrKey SHA-256', keyFingerprint(recipient).toString('hex')] as const,
        ...regInfoPairs(request),
      ];
      for (const certificate of await this.wanted(message, request, signing !== undefined)) {
        const branch = `/${certificate.serial}/`;
        const base = baseOf(message, { id: request.id, requester: sender.requester, branch, state, notes });
        const outcome = await this.recovery.recover({ ...base, certificate, recipient }, parts.length);
        parts.push({ state: base.protocolState, outcome });
      }
    }
    if (signing && (!recipient || parts.some(({ outcome }) => outcome.kind !== 'refused')))
      parts.push({
        state: signing.protocolState,
        outcome: await this.enrollment.enroll(signing, parts.length),
      });
    for (const { outcome } of parts) {
      if (outcome.kind === 'refused' && outcome.reason === 'transaction-in-use')
        return errorAnswer(new Refusal(outcome.reason, outcome.message), dialect);
    }
    return this.responses.answer(message, parts, message.hash);
  }

  /** A key that signs the request is a new one. Its certificate may wait long for the krp, so it needs no confirmation. */
  private async signingRequest(
    message: VerifiedMessage,
    request: CertReqMsg,
  ): Promise<CmpRequest | undefined> {
    if (request.proof?.kind !== 'signature') return undefined;
    const translated = await this.translator.fromCrmf(message, request);
    const { key } = translated;
    if (key.kind === 'supplied' && key.possession.kind === 'invalid')
      throw new Refusal('possession-failed', key.possession.problem);
    return { ...translated, confirmation: 'none' };
  }

  /** The certificate that the request names, or else the sender's whole history. */
  private async wanted(
    { sender }: VerifiedMessage,
    { template, controls }: CertReqMsg,
    hasNewKey: boolean,
  ): Promise<readonly CertificateReference[]> {
    const oldCertId = controlValue(controls, CrmfControl.oldCertId);
    if (oldCertId) return [readCertId(oldCertId)];
    const { serial, subject } = template;
    const publicKey = hasNewKey ? undefined : template.publicKey;
    if (serial !== undefined) {
      const named = await this.described.referenceFor({ ...template, publicKey });
      if (named) return [named];
      throw new Refusal(
        'unknown-certificate',
        'The certificate with that serial number has another subject or key.',
      );
    }
    const history = await this.recovery.archivedFor(sender.requester, {
      subject,
      publicKey,
      limit: this.settings.limits.requestsPerMessage,
    });
    if (history.length > 0) return history;
    throw new Refusal(
      'not-authorized',
      'No key that this requester may ask for is archived under that name.',
    );
  }
}
