// The bodies that a client sends.
import * as der from '#pki/asn1/der.js';
import { CrmfControl, encodeCertId, type CertId } from '#pki/crmf/crmf.js';
import type { PublicKey } from '#pki/crypto/public-key.js';
import type { Signer } from '#pki/crypto/signature.js';
import type { Certificate } from '#pki/x509/certificate.js';
import { crlEntryExtensions } from '#pki/x509/crl-builder.js';
import type { CrlEntry } from '#pki/x509/crl.js';
import { encodeExtensions, extension } from '#pki/x509/extension-builder.js';
import { ExtensionId, type Extension } from '#pki/x509/extensions.js';
import { isEmptyName, type Name } from '#pki/x509/name.js';
import { certHashOf } from '../format/message-builder.js';
import { encodeStatus, Status } from '../format/status.js';

/** Each message holds one request. */
export const CERT_REQ_ID = 0;
const DONT_PUBLISH = 0;

export interface CertificateOrder {
  readonly type: 'ir' | 'cr' | 'kur';
  readonly subject?: Name;
  readonly publicKey: PublicKey;
  readonly notBefore?: Date;
  readonly notAfter?: Date;
  readonly extensions: readonly Extension[];
  /** The requested key itself, or an RA's word. */
  readonly possession: Signer | 'raVerified';
  readonly renews?: CertId;
  readonly publish?: boolean;
}

export type RevocationOrder = CertId & Pick<CrlEntry, 'reason' | 'invalidityDate'>;

/** RFC 4211 §5 */
function encodeTemplate({ subject, publicKey, notBefore, notAfter, extensions }: CertificateOrder): Buffer {
  const validity = [notBefore, notAfter].flatMap((time, tag) =>
    time ? [der.explicit(tag, der.time(time))] : [],
  );
  return der.sequence(
    der.implicit(4, der.optionalSequenceOf(validity)),
    der.explicit(5, subject && !isEmptyName(subject) && subject.der),
    der.implicit(6, publicKey.der),
    der.implicit(9, encodeExtensions(extensions)),
  );
}

/** RFC 4211 §3, §4.1, §6.3 and §6.5 */
export async function encodeCertReqMessages(order: CertificateOrder): Promise<Buffer> {
  const { possession, renews, publish } = order;
  const control = (type: string, value: Buffer): Buffer => der.sequence(der.oid(type), value);
  const controls = [
    ...(renews ? [control(CrmfControl.oldCertId, encodeCertId(renews))] : []),
    ...(publish === false
      ? [control(CrmfControl.pkiPublicationInfo, der.sequence(der.integer(DONT_PUBLISH)))]
      : []),
  ];
  const request = der.sequence(
    der.integer(CERT_REQ_ID),
    encodeTemplate(order),
    der.optionalSequenceOf(controls),
  );
  const proof =
    possession === 'raVerified'
      ? der.implicit(0, der.NULL)
      : der.implicit(1, der.sequence(possession.algorithmDer, der.bitString(await possession.sign(request))));
  return der.sequence(der.sequence(request, proof));
}

/** RFC 4210 §5.3.22 */
export const encodePollRequest = (): Buffer => der.sequence(der.sequence(der.integer(CERT_REQ_ID)));

/** RFC 4210 §5.3.18 */
export function encodeCertConfirm(certificate: Certificate, rejection: string | undefined): Buffer {
  const status = encodeStatus(rejection === undefined ? Status.accepted : Status.rejection, rejection);
  return der.sequence(
    der.sequence(der.octetString(certHashOf(certificate.der)), der.integer(CERT_REQ_ID), status),
  );
}

/** RFC 4210 §5.3.9 */
export function encodeRevocationRequest(order: RevocationOrder): Buffer {
  const template = der.sequence(
    der.implicit(1, der.integer(order.serial)),
    der.explicit(3, order.issuer.der),
  );
  // Unlike a CRL entry it states even this reason (RFC 9483 §4.2), and EJBCA refuses a request without one.
  const unspecified =
    order.reason === 'unspecified' ? [extension(ExtensionId.reasonCode, der.enumerated(0))] : [];
  return der.sequence(
    der.sequence(template, encodeExtensions([...unspecified, ...crlEntryExtensions(order)])),
  );
}
