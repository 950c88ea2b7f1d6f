// GeneralName (RFC 5280 §4.2.1.6), wherever it stands.
import { isIPv6 } from 'node:net';
import { Asn1 } from '../asn1/asn1.js';
import * as der from '../asn1/der.js';
import { Tag } from '../asn1/tags.js';
import { quoted } from '../text.js';
import { formatGeneralName, readGeneralName, sameGeneralName } from '../x509/general-name.js';
import { checkCertain } from './characters.js';
import { hasHighTag } from './distinguished-encoding.js';
import { fault } from './fault.js';
import { directoryNameShape } from './names.js';
import {
  anything,
  choice,
  definedBy,
  encodeAs,
  explicit,
  implicit,
  objectIdentifier,
  sequence,
  sequenceOf,
  simple,
  where,
  type Shape,
} from './shapes.js';

const URI_SCHEME = /^[a-z][a-z\d+.-]*:/i;
const NOT_IN_URI = /[^\w.~!$&'()*+,;=:@/?#[\]%-]|%(?![\da-f]{2})/i;
const IP_LITERAL = /^(?:[^@[\]]*@)?\[([\da-f:.]+)\](?::\d*)?$/i;

/** RFC 3986 §3, with something after the scheme. As in Java, a query or fragment may hold brackets. */
function isUri(text: string): boolean {
  const scheme = URI_SCHEME.exec(text)?.[0];
  if (!scheme || NOT_IN_URI.test(text)) return false;
  const [rest = '', ...fragments] = text.slice(scheme.length).split('#');
  if (rest === '' || rest === '//' || fragments.length > 1) return false;
  if (!rest.startsWith('/')) return true;
  const [path = ''] = rest.split('?', 1);
  const [authority = ''] = path.startsWith('//') ? path.slice(2).split('/', 1) : [];
  // Java holds a host to the syntax of a dNSName, which has no closing dot.
  if (/\.(?::\d*)?$/.test(authority)) return false;
  const hasAddress = isIPv6(IP_LITERAL.exec(authority)?.[1] ?? '');
  return !/[[\]]/.test(hasAddress ? path.slice(2 + authority.length) : path);
}

function ia5Name(number: number, form: string, isValid: (text: string) => boolean): Shape {
  return implicit(number, {
    ...simple(Tag.ia5String),
    encode({ content, isConstructed }) {
      const text = content.toString('latin1');
      if (isConstructed || !isValid(text)) throw fault(`holds ${quoted(text)}, which is not a valid ${form}`);
      return der.element(Tag.ia5String, [content]);
    },
  });
}

const isWord = (text: string): boolean => /^[!-~]+$/.test(text);

/** Clients also send these in other string types. */
const utf8Text: Shape = {
  fits: () => true,
  encode(node) {
    checkCertain(node.tag, node.content);
    if (node.content.length === 0) throw fault('holds an empty otherName');
    return der.utf8String(node.text('otherName'));
  },
};

const kerberosString = simple(Tag.generalString);

const OTHER_NAMES: Partial<Record<string, Shape>> = {
  // Microsoft's user principal name
  '1.3.6.1.4.1.311.20.2.3': utf8Text,
  // XmppAddr (RFC 6120), SRVName (RFC 4985), NAIRealm (RFC 7585), SmtpUTF8Mailbox (RFC 9598)
  '1.3.6.1.5.5.7.8.5': utf8Text,
  '1.3.6.1.5.5.7.8.7': where(
    simple(Tag.ia5String),
    (node) => isWord(node.text('SRVName')),
    'holds an invalid SRVName',
  ),
  '1.3.6.1.5.5.7.8.8': utf8Text,
  '1.3.6.1.5.5.7.8.9': utf8Text,
  // KRB5PrincipalName (RFC 4556)
  '1.3.6.1.5.2.2': sequence(
    explicit(0, kerberosString),
    explicit(1, sequence(explicit(0, simple(Tag.integer)), explicit(1, sequenceOf(kerberosString)))),
  ),
};

const otherValue = where(anything, (node) => !hasHighTag(node), 'holds an otherName that NSS cannot read');

const forms = choice(
  implicit(
    0,
    definedBy((type) => explicit(0, OTHER_NAMES[type] ?? otherValue)),
  ),
  ia5Name(1, 'mail address', (text) => isWord(text) && text.includes('@') && !/@\.?$/.test(text)),
  ia5Name(2, 'DNS name', isWord),
  explicit(4, directoryNameShape),
  ia5Name(6, 'URI', isUri),
  implicit(
    7,
    where(
      simple(Tag.octetString),
      ({ content }) => [4, 16].includes(content.length),
      'holds an invalid IP address',
    ),
  ),
  implicit(8, objectIdentifier),
);

export const generalName: Shape = {
  fits: ({ contextTag }) => contextTag !== undefined,
  encode(node) {
    if (node.contextTag === 3 || node.contextTag === 5)
      throw fault('holds an x400Address or ediPartyName, which few relying parties read');
    const encoded = encodeAs(forms, node);
    if (encoded.equals(node.bytes)) return encoded;
    // Name rules know some forms only by their bytes, and have not seen the repaired ones.
    const name = readGeneralName(node);
    if (!sameGeneralName(name, readGeneralName(Asn1.parse(encoded, 'name'))))
      throw fault(`holds ${quoted(formatGeneralName(name))}, which is not in the DER of its type`);
    return encoded;
  },
};

export const generalNames = sequenceOf(generalName);
