import { Asn1 } from '#pki/asn1/asn1.js';
import { ContentType, looksLikeContentInfo, readContentInfo } from '#pki/cms/content-info.js';
import { readSignedData, type SignedData } from '#pki/cms/signed-data.js';
import { PKI_RESPONSE } from './identifiers.js';
import { readContents, readControls, valuesOf, type Control, type TaggedContent } from './pki-data.js';
import { readStatus, type StatusInfo } from './status.js';

export interface CmcResponse {
  /** Holds the certificates, the CRLs and the signer. Nothing is verified. */
  readonly signed: SignedData;
  readonly isSimple: boolean;
  readonly statuses: readonly StatusInfo[];
  readonly controls: readonly Control[];
  /** Nested responses among them. */
  readonly contents: readonly TaggedContent[];
}

/** A Simple or Full PKI Response (RFC 2797 §4.3, §4.4). Undefined for anything else. */
export function readResponse(node: Asn1): CmcResponse | undefined {
  const info = looksLikeContentInfo(node) ? readContentInfo(node) : undefined;
  if (info?.type !== ContentType.signedData) return undefined;
  const signed = readSignedData(info.content);
  if (!signed.content && signed.signers.length === 0)
    return { signed, isSimple: true, statuses: [], controls: [], contents: [] };
  if (!signed.content || signed.contentType !== PKI_RESPONSE) return undefined;
  const fields = Asn1.parse(signed.content, 'ResponseBody').fields('ResponseBody');
  const controls = readControls(fields.next('control sequence'));
  const extended = valuesOf(controls, 'statusInfoV2');
  const statuses = (extended.length > 0 ? extended : valuesOf(controls, 'statusInfo')).map(readStatus);
  return { signed, isSimple: false, statuses, controls, contents: readContents(fields.next('CMS sequence')) };
}
