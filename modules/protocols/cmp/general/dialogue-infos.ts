import { Injectable } from '@nestjs/common';
import { parseDuration } from '#config/values.js';
import { Refusal } from '#enrollment/refusal.js';
import * as der from '#pki/asn1/der.js';
import { Clock, later } from '#runtime/clock.js';
import { GeneralInfo } from '../format/info-types.js';
import { encodeInfo } from '../format/message.js';
import { InfoHandlers, type InfoQuestion } from './info-handlers.js';

/** RFC 2482 §4.1, which RFC 4210 cites, writes a tag in characters of plane 14. */
const withoutTagCharacters = (text: string): string =>
  text.replace(/[\u{e0000}-\u{e007f}]/gu, (character) =>
    String.fromCharCode((character.codePointAt(0) ?? 0) & 0x7f).replace(/[^\w-]/, ''),
  );

/** RFC 4210 §5.3.19.13 */
function language({ value }: InfoQuestion): Buffer {
  const offered = value?.items('list of languages').map((tag) => tag.text('language tag')) ?? ['en'];
  const chosen = offered.find((tag) => /^en(-[a-z\d]{1,8}){0,8}$/i.test(withoutTagCharacters(tag)));
  if (chosen === undefined)
    throw new Refusal('unsupported', 'None of the languages offered is supported. The gateway writes "en".');
  return encodeInfo(GeneralInfo.suppLangTags, der.sequence(der.utf8String(chosen)));
}

/** How a transaction would go. The two about confirmation belong in a header; asked here, they get the profile's rule. */
@Injectable()
export class DialogueInfos {
  constructor(infos: InfoHandlers, clock: Clock) {
    const { suppLangTags, implicitConfirm, confirmWaitTime } = GeneralInfo;
    infos.add(suppLangTags, language);
    infos.add(implicitConfirm, ({ ca }) =>
      ca.profile.confirmation.implicit ? encodeInfo(implicitConfirm, der.NULL) : undefined,
    );
    infos.add(confirmWaitTime, ({ ca }) => {
      const deadline = later(clock.now(), parseDuration(ca.profile.confirmation.wait));
      return encodeInfo(confirmWaitTime, der.generalizedTime(deadline));
    });
  }
}
