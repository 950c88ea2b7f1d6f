import { Injectable } from '@nestjs/common';
import { Settings } from '#config/settings.js';
import { profileNamed } from '#enrollment/policy/entitlement.js';
import { Profiles } from '#enrollment/profiles/profiles.js';
import { Refusal } from '#enrollment/refusal.js';
import { RespondingCas, type RespondingCa } from '#enrollment/responding-ca.js';
import * as der from '#pki/asn1/der.js';
import type { Certificate } from '#pki/x509/certificate.js';
import { GeneralInfo } from '../format/info-types.js';
import { certProfilesOf, encodeInfo, readInfos, type Info } from '../format/message.js';
import { InfoHandlers } from '../general/info-handlers.js';
import { BodyHandlers, type Answer, type VerifiedMessage } from './exchange.js';

/** What an empty request asks for (RFC 4210 Appendix E.5, RFC 2510 Appendix B6, RFC 9810 Appendix D.5). */
function allRelevant(pvno: number, { issuer: { current } }: RespondingCa): Info[] {
  const keyUpdate = pvno < 3 ? GeneralInfo.caKeyUpdateInfo : GeneralInfo.rootCaKeyUpdate;
  return [
    GeneralInfo.caProtEncCert,
    GeneralInfo.signKeyPairTypes,
    GeneralInfo.encKeyPairTypes,
    GeneralInfo.preferredSymmAlg,
    ...(current.links ? [keyUpdate] : []),
    GeneralInfo.currentCrl,
  ].map((type) => ({ type, value: undefined }));
}

/** A short request must not get a large CRL many times over. Only parameters can be asked for more than once. */
function withoutRepeats(infos: readonly Info[]): Info[] {
  return infos.filter(
    ({ type }, index) =>
      type === GeneralInfo.keyPairParamReq || infos.findIndex((other) => other.type === type) === index,
  );
}

/** genm and genp (RFC 4210 §5.3.19). Anyone may ask: a handler that does more than tell checks the sender itself. */
@Injectable()
export class GeneralHandler {
  constructor(
    handlers: BodyHandlers,
    private readonly infos: InfoHandlers,
    private readonly cas: RespondingCas,
    private readonly profiles: Profiles,
    private readonly settings: Settings,
  ) {
    handlers.add(['genm'], (message) => this.handle(message));
  }

  private async handle(message: VerifiedMessage): Promise<Answer> {
    const { pvno } = message.envelope.header;
    const asked = readInfos(message.content);
    const limit = this.settings.limits.requestsPerMessage;
    if (asked.length > limit)
      throw new Refusal('limit-exceeded', `The message holds more than the limit of ${limit} requests.`);
    const ca = await this.respondingCaFor(message);
    const chain: Certificate[] = [];
    const enclose = (certificates: readonly Certificate[]): void => void chain.push(...certificates);
    const answers: Buffer[] = [];
    const unsupported: Buffer[] = [];
    for (const { type, value } of asked.length > 0 ? withoutRepeats(asked) : allRelevant(pvno, ca)) {
      const answer = await this.infos.answer(type, { message, value, ca, enclose });
      if (answer) answers.push(answer);
      else unsupported.push(der.oid(type));
    }
    // RFC 2510 §3.3.18 has no such list, and lets the receiver pass over what it does not know.
    if (unsupported.length > 0 && pvno > 1)
      answers.push(encodeInfo(GeneralInfo.unsupportedOids, der.sequenceOf(unsupported)));
    return {
      type: 'genp',
      content: der.sequenceOf(answers),
      chain,
      profile: ca.profile.name,
      status: 'done',
      summary: 'The answer holds the information that was asked for.',
    };
  }

  /** A token has one profile. Anyone else may be about to enroll in the one that the header or address names. */
  private async respondingCaFor({ envelope, sender, origin }: VerifiedMessage): Promise<RespondingCa> {
    const wanted = certProfilesOf(envelope.header)[0]?.toLowerCase();
    const all = await this.profiles.all();
    if (origin.profile !== undefined && !(await this.profiles.find(origin.profile)))
      profileNamed(origin.profile, all);
    const named = [...all.values()].find(
      ({ name, templates }) => name === wanted || templates.some((own) => own.toLowerCase() === wanted),
    );
    const own = sender.requester.kind === 'token' ? sender.profile : undefined;
    return this.cas.forProfile(own, named?.name, origin.profile, sender.profile);
  }
}
