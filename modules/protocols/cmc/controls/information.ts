// What a client adds for the approver.
import { isUtf8 } from 'node:buffer';
import type { Attribute } from '#pki/asn1/attributes.js';
import { limitExceeded } from '#pki/errors.js';
import { WHOLE_MESSAGE } from '../format/pki-data.js';
import { readAddedAttributes, type Note } from '../format/windows.js';
import type { ControlHandler } from './parsed-controls.js';

// Each request of the message gets a copy of what these controls say.
const MAX_NOTES = 100;
const LONGEST_NOTE = 1000;
const MAX_ADDED_VALUES = 100;
const MAX_ADDED_BYTES = 16 * 1024;

/** Windows and Dogtag write pairs as in a URL's query. Anything else is kept whole. */
function notesOf(info: Buffer): Note[] {
  if (!isUtf8(info)) return [['regInfo', info.toString('hex')]];
  const text = info.toString();
  return /^[\w.-]+=/.test(text) ? [...new URLSearchParams(text)] : [['regInfo', text]];
}

/** RFC 2797 §5.12 */
const regInfo: ControlHandler = {
  name: 'regInfo',
  repeats: true,
  read(value, { parsed: { registrationInfo } }) {
    const notes = notesOf(value.octets('regInfo')).slice(0, MAX_NOTES - registrationInfo.length);
    for (const [name, text] of notes)
      registrationInfo.push([name.slice(0, LONGEST_NOTE), text.slice(0, LONGEST_NOTE)]);
  },
};

function checkAdded(attributes: readonly Attribute[]): void {
  const values = attributes.flatMap((attribute) => attribute.values);
  if (Math.max(attributes.length, values.length) > MAX_ADDED_VALUES)
    throw limitExceeded(`A request is given more than the limit of ${MAX_ADDED_VALUES} attributes.`);
  if (values.reduce((sum, { bytes }) => sum + bytes.length, 0) > MAX_ADDED_BYTES)
    throw limitExceeded(`A request is given more than the limit of ${MAX_ADDED_BYTES} bytes of attributes.`);
}

/** Attributes for a nested message would only be further notes, and are passed over. */
const addAttributes: ControlHandler = {
  name: 'addAttributes',
  repeats: true,
  read(value, { parsed, data }) {
    const { message, requests, attributes } = readAddedAttributes(value);
    parsed.isFromWindows = true;
    if (message !== WHOLE_MESSAGE) return;
    const meant = new Set(requests);
    for (const { id } of data.requests.filter((request) => meant.has(request.id))) {
      const added = [...(parsed.addedAttributes.get(id) ?? []), ...attributes];
      checkAdded(added);
      parsed.addedAttributes.set(id, added);
    }
  },
};

export const INFORMATION_CONTROLS = [regInfo, addAttributes];
