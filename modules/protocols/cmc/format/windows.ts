// What Windows adds to PKCS#10 and CMC.
import type { Asn1 } from '#pki/asn1/asn1.js';
import { encodeAttribute, readAttributes, type Attribute } from '#pki/asn1/attributes.js';
import * as der from '#pki/asn1/der.js';
import { digest } from '#pki/crypto/digest.js';
import { attempt } from '#pki/errors.js';
import { extensionValue, type Extension } from '#pki/x509/extensions.js';
import { encodeBodyPartIds, readBodyPartId, readBodyPartIds, WHOLE_MESSAGE } from './pki-data.js';

const microsoft = (arcs: string): string => `1.3.6.1.4.1.311.${arcs}`;

export const WindowsType = {
  renewalCertificate: microsoft('13.1'),
  nameValuePair: microsoft('13.2.1'),
  osVersion: microsoft('13.2.3'),
  templateName: microsoft('20.2'),
  templateInfo: microsoft('21.7'),
  archivedKey: microsoft('21.13'),
  issuedCertificateHash: microsoft('21.17'),
  clientInfo: microsoft('21.20'),
  archivedKeyHash: microsoft('21.21'),
} as const;

/** An id, and the names of machine, user and program. */
const CLIENT_INFO_FIELDS = 4;

export type Note = readonly [name: string, value: string];

export interface AddedAttributes {
  /** The nested message that holds the requests, or 0. */
  readonly message: number;
  readonly requests: readonly number[];
  readonly attributes: readonly Attribute[];
}

export function readAddedAttributes(node: Asn1): AddedAttributes {
  const fields = node.fields('AddAttributes');
  return {
    message: readBodyPartId(fields.next('data reference')),
    requests: readBodyPartIds(fields.next('request references')),
    attributes: readAttributes(fields.next('attributes')),
  };
}

/** By these hashes Windows finds its certificate in the bag, and learns that its key arrived. */
export function encodeReceipt(id: number, certificate: Buffer, archivedKeyHash: Buffer | undefined): Buffer {
  const attributes = [
    encodeAttribute(WindowsType.issuedCertificateHash, der.octetString(digest('sha1', certificate))),
    ...(archivedKeyHash
      ? [encodeAttribute(WindowsType.archivedKeyHash, der.octetString(archivedKeyHash))]
      : []),
  ];
  return der.sequence(der.integer(WHOLE_MESSAGE), encodeBodyPartIds([id]), der.setOf(attributes));
}

const textOf = (node: Asn1 | undefined): string =>
  attempt(() => node?.text('text'))?.replace(/\0$/, '') ?? '';

/** What the client says about itself. None of it is proven. */
export function notesIn(attributes: readonly Attribute[]): Note[] {
  return attributes.flatMap(({ type, values }) =>
    values.flatMap((value): Note[] => {
      const [first, second, ...rest] = value.children.slice(0, CLIENT_INFO_FIELDS);
      if (type === WindowsType.nameValuePair) return [[textOf(first), textOf(second)]];
      if (type === WindowsType.osVersion) return [['Windows version', textOf(value)]];
      return type === WindowsType.clientInfo
        ? [['Windows client', [second, ...rest].map(textOf).join(', ')]]
        : [];
    }),
  );
}

/** The name or OID of the certificate template. It only chooses among profiles, so a garbled one is none. */
export function templateIn(extensions: readonly Extension[], notes: readonly Note[]): string | undefined {
  const stated = notes.find(([name]) => name.toLowerCase() === 'certificatetemplate')?.[1];
  const name = textOf(attempt(() => extensionValue(extensions, WindowsType.templateName)));
  const oid = attempt(() =>
    extensionValue(extensions, WindowsType.templateInfo)?.children[0]?.oid('template'),
  );
  return [stated, name, oid].find(Boolean);
}
