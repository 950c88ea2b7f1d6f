import { attempt } from '#pki/errors.js';
import { parseGeneralName } from '#pki/x509/general-name.js';

/** With these, a local part names another mailbox: source routes (RFC 1123 §5.2.16) and encoded words. */
const REROUTING = /[%!|]|=\?/;

/** A plain ASCII address, which means the same in a header, in an envelope and to every server on the way. */
export const isDeliverable = (address: string): boolean =>
  !REROUTING.test(address) && attempt(() => parseGeneralName(`email:${address}`))?.value === address;
