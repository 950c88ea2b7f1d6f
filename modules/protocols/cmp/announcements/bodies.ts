// The bodies of RFC 4210 §5.3.13 to §5.3.16.
import type { AnnouncementType } from '../../../../src/config/sections/announcements.js';
import type { Bulletin, RevocationBulletin } from '../../../../src/enrollment/certificates/bulletins.js';
import type { Certificate } from '../../../../src/pki/certificate.js';
import { crlEntryExtensions } from '../../../../src/pki/crl-builder.js';
import { encodeCertId } from '../../../../src/pki/crmf.js';
import * as der from '../../../../src/pki/der.js';
import { encodeExtensions } from '../../../../src/pki/extension-builder.js';
import { formatName } from '../../../../src/pki/name.js';
import { formatSerial } from '../../../../src/pki/serial.js';
import { quoted } from '../../../../src/pki/text.js';
import { encodeKeyUpdateAnnouncement, encodeRootKeyUpdate } from '../general/key-update.js';

/** The PKIStatus for a revocation that has happened (§5.2.3). */
const REVOCATION_NOTIFICATION = 5;

export interface AnnouncementBody {
  readonly type: AnnouncementType;
  readonly content: Buffer;
  /** For a person who gets it by mail. */
  readonly summary: string;
}

const mention = ({ serial, subject }: Certificate): string =>
  `The certificate ${formatSerial(serial)} for ${quoted(formatName(subject))}`;

function revocationBody({ certificate, entry }: RevocationBulletin): AnnouncementBody {
  const { revokedAt, invalidityDate = revokedAt, reason } = entry;
  const state = reason === 'certificateHold' ? 'on hold' : `revoked (${reason})`;
  return {
    type: 'rann',
    content: der.sequence(
      der.integer(REVOCATION_NOTIFICATION),
      encodeCertId(certificate),
      der.generalizedTime(revokedAt),
      der.generalizedTime(invalidityDate),
      encodeExtensions(crlEntryExtensions(entry)),
    ),
    summary: `${mention(certificate)} is ${state} since ${revokedAt.toISOString()}.`,
  };
}

export function announcementBody(bulletin: Bulletin, pvno: number): AnnouncementBody {
  switch (bulletin.kind) {
    case 'key-update': {
      const { update, oldKey } = bulletin;
      return {
        type: 'ckuann',
        content:
          pvno < 3 ? encodeKeyUpdateAnnouncement(update) : der.explicit(0, encodeRootKeyUpdate(update)),
        summary: `The CA ${quoted(formatName(oldKey.certificate.subject))} has a new key.`,
      };
    }
    case 'certificate':
      return {
        type: 'cann',
        content: bulletin.certificate.der,
        summary: `${mention(bulletin.certificate)} is valid.`,
      };
    case 'revocation':
      return revocationBody(bulletin);
    case 'crl':
      return { type: 'crlann', content: der.sequence(bulletin.crl), summary: 'The CA has issued a new CRL.' };
  }
}
