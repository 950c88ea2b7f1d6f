import { Asn1 } from '#pki/asn1/asn1.js';
import { Tag } from '#pki/asn1/tags.js';
import { ContentType, readContentInfo } from '#pki/cms/content-info.js';
import { readSignedData } from '#pki/cms/signed-data.js';
import { attempt } from '#pki/errors.js';

/** A header field, or the empty line of an entity without any. */
const MIME_ENTITY = /^(?:[\w-]+:|\r?\n)/;

/**
 * The mail inside an opaque S/MIME signature (RFC 8551 §3.5.2). The signature is not looked at, since it
 * gives no rights. Undefined for anything else, such as a signed request, which is its protocol's to open.
 */
export function signedMailIn(bytes: Buffer): Buffer | undefined {
  if (bytes[0] !== Tag.sequence) return undefined;
  const signed = attempt(() => {
    const { type, content } = readContentInfo(Asn1.parse(bytes, 'signed mail'));
    return type === ContentType.signedData ? readSignedData(content) : undefined;
  });
  const content = signed?.contentType === ContentType.data ? signed.content : undefined;
  return content && MIME_ENTITY.test(content.toString('latin1', 0, 100)) ? content : undefined;
}
