import { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { findNameViolation, permittedDirectories } from '#pki/x509/name-constraints.js';
import { parseName } from '#pki/x509/name-parser.js';
import { decodeName, EMPTY_NAME, type Name } from '#pki/x509/name.js';
import type { CaKey } from './issuer.js';

function nameBelow(base: Name, label: string): Name {
  const parts = [base, parseName(`CN=${label}`)].flatMap((name) => Asn1.parse(name.der, 'name').children);
  return decodeName(der.sequenceOf(parts.map(({ bytes }) => bytes)));
}

/** The subject of one of the gateway's own certificates: below the CA's name, unless the CA may not certify that. */
export function gatewaySubject({ certificate, chain }: CaKey, label: string): Name {
  const usual = nameBelow(certificate.subject, label);
  const bases = [...chain.flatMap(({ extensions }) => permittedDirectories(extensions)), EMPTY_NAME];
  const isAllowed = (subject: Name): boolean =>
    chain.every(({ extensions }) => !findNameViolation(extensions, { subject, extensions: [] }));
  return [usual, ...bases.map((base) => nameBelow(base, label))].find(isAllowed) ?? usual;
}
