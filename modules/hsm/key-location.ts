import { isAbsolute } from 'node:path';
import { quoted } from '#pki/text.js';
import { OperatorError } from '#runtime/operator-error.js';

/** The way to a key in a token. It is stored sealed, as the key's material. */
export interface KeyLocation {
  readonly modulePath: string;
  /** By the field names of CK_TOKEN_INFO. */
  readonly token: Readonly<Partial<Record<'label' | 'serialNumber' | 'manufacturerID' | 'model', string>>>;
  readonly label?: string;
  /** CKA_ID, in hex. */
  readonly id?: string;
  readonly pin: string;
}

export type KeyAddress = Omit<KeyLocation, 'pin'>;

const EXAMPLE = 'pkcs11:token=pki;object=ca?module-path=/usr/lib/softhsm/libsofthsm2.so';
const KNOWN = ['token', 'serial', 'manufacturer', 'model', 'object', 'id', 'type', 'module-path'];

const percentDecoded = (text: string): Buffer =>
  Buffer.concat(
    text.split(/%([0-9a-f]{2})/i).map((piece, index) => Buffer.from(piece, index % 2 === 1 ? 'hex' : 'utf8')),
  );

/** RFC 7512 §2.3. No error repeats a value, since someone may have put the PIN into one. */
export function parsePkcs11Uri(uri: string): KeyAddress {
  const [, path, query = ''] = /^pkcs11:([^?]*)(?:\?(.*))?$/i.exec(uri.trim()) ?? [];
  if (path === undefined) throw new OperatorError(`Name the key with a PKCS#11 URI, as in ${EXAMPLE}.`);
  const values = new Map<string, Buffer>();
  for (const attribute of [...path.split(';'), ...query.split('&')].filter(Boolean)) {
    const [name = '', ...value] = attribute.split('=');
    if (name.startsWith('pin-'))
      throw new OperatorError('Leave the PIN out of the URI. Type it when asked, or use --pin-file.');
    if (!KNOWN.includes(name) || values.has(name)) {
      throw new OperatorError(
        `The URI cannot have ${quoted(name)} there. It takes each of these once: ${KNOWN.join(', ')}.`,
      );
    }
    values.set(name, percentDecoded(value.join('=')));
  }
  const text = (name: string): string | undefined => values.get(name)?.toString() || undefined;
  const modulePath = text('module-path');
  const id = values.get('id')?.toString('hex') || undefined;
  if (!modulePath || !isAbsolute(modulePath))
    throw new OperatorError(`The URI needs the full path of the token's library, as in ${EXAMPLE}.`);
  if (!text('token') && !text('serial'))
    throw new OperatorError('The URI must name the token, with token= or serial=.');
  if (!text('object') && !id) throw new OperatorError('The URI must name the key, with object= or id=.');
  const token = {
    label: text('token'),
    serialNumber: text('serial'),
    manufacturerID: text('manufacturer'),
    model: text('model'),
  };
  return { modulePath, token, label: text('object'), id };
}

export const describeAddress = ({ token, label, id }: KeyAddress): string =>
  `key ${quoted(label ?? id ?? '')} in the token ${quoted(token.label ?? token.serialNumber ?? '')}`;
