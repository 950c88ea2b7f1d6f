import type { Asn1 } from '../asn1/asn1.js';
import * as der from '../asn1/der.js';
import { keyIdentifierOf, type Certificate } from '../x509/certificate.js';
import { readName, sameName } from '../x509/name.js';

export type IssuerAndSerial = Pick<Certificate, 'issuer' | 'serial'>;

/** How CMS names a signer or recipient: by issuer and serial number, or by key identifier. */
export type CmsIdentifier = IssuerAndSerial | Buffer;

/** RFC 5652 §10.2.4 */
export function readIssuerAndSerial(node: Asn1): IssuerAndSerial {
  const fields = node.fields('IssuerAndSerialNumber');
  return {
    issuer: readName(fields.next('issuer')),
    serial: fields.next('serial number').bigint('serial number'),
  };
}

export const encodeIssuerAndSerial = ({ issuer, serial }: IssuerAndSerial): Buffer =>
  der.sequence(issuer.der, der.integer(serial));

/** SignerIdentifier and RecipientIdentifier (RFC 5652 §5.3, §6.2.1) */
export const readIdentifier = (node: Asn1): CmsIdentifier =>
  node.contextTag === 0 ? node.octets('key identifier') : readIssuerAndSerial(node);

export const encodeIdentifier = (identifier: CmsIdentifier): Buffer =>
  Buffer.isBuffer(identifier)
    ? der.implicit(0, der.octetString(identifier))
    : encodeIssuerAndSerial(identifier);

export const isNamedBy = ({ issuer, serial }: IssuerAndSerial, certificate: IssuerAndSerial): boolean =>
  serial === certificate.serial && sameName(issuer, certificate.issuer);

export const identifies = (identifier: CmsIdentifier, certificate: Certificate): boolean =>
  Buffer.isBuffer(identifier)
    ? identifier.equals(keyIdentifierOf(certificate))
    : isNamedBy(identifier, certificate);
