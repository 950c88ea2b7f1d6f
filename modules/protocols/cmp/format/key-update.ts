import type { KeyUpdate } from '#issuers/links.js';
import * as der from '#pki/asn1/der.js';

/** CAKeyUpdAnnContent (RFC 4210 §5.3.13) */
export const encodeKeyUpdateAnnouncement = ({ oldWithNew, newWithOld, newWithNew }: KeyUpdate): Buffer =>
  der.sequence(oldWithNew, newWithOld, newWithNew);

/** RootCaKeyUpdateContent (RFC 9810 §5.3.13) */
export const encodeRootKeyUpdate = ({ oldWithNew, newWithOld, newWithNew }: KeyUpdate): Buffer =>
  der.sequence(newWithNew, der.explicit(0, newWithOld), der.explicit(1, oldWithNew));
