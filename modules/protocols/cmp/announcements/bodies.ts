// The bodies of RFC 4210 §5.3.13 to §5.3.16.
import type {
  AnnouncementContent,
  RevocationAnnouncement,
} from '#enrollment/certificates/announcement-contents.js';
import * as der from '#pki/asn1/der.js';
import { encodeCertId } from '#pki/crmf/crmf.js';
import { quoted } from '#pki/text.js';
import type { Certificate } from '#pki/x509/certificate.js';
import { crlEntryExtensions } from '#pki/x509/crl-builder.js';
import { encodeExtensions } from '#pki/x509/extension-builder.js';
import { formatName } from '#pki/x509/name.js';
import { formatSerial } from '#pki/x509/serial.js';
import { encodeKeyUpdateAnnouncement, encodeRootKeyUpdate } from '../format/key-update.js';
import type { AnnouncementType } from './settings.js';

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

function revocationBody({ certificate, entry }: RevocationAnnouncement): AnnouncementBody {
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

export function announcementBody(content: AnnouncementContent, pvno: number): AnnouncementBody {
  switch (content.kind) {
    case 'key-update': {
      const { update, oldKey } = content;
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
        content: content.certificate.der,
        summary: `${mention(content.certificate)} is valid.`,
      };
    case 'revocation':
      return revocationBody(content);
    case 'crl':
      return { type: 'crlann', content: der.sequence(content.crl), summary: 'The CA has issued a new CRL.' };
  }
}
