// What a client adds for the approver.
import { isUtf8 } from 'node:buffer';
import { WHOLE_MESSAGE } from '../format/pki-data.js';
import { readAddedAttributes, type Note } from '../format/windows.js';
import type { ControlHandler } from './agenda.js';

/** Windows and Dogtag write pairs as in a URL's query. Anything else is kept whole. */
function notesOf(info: Buffer): Note[] {
  if (!isUtf8(info)) return [['regInfo', info.toString('hex')]];
  const text = info.toString();
  return /^[\w.-]+=/.test(text) ? [...new URLSearchParams(text)].slice(0, 100) : [['regInfo', text]];
}

/** RFC 2797 §5.12 */
const regInfo: ControlHandler = {
  name: 'regInfo',
  repeats: true,
  read: (value, { agenda }) => void agenda.registrationInfo.push(...notesOf(value.octets('regInfo'))),
};

/** Attributes for a nested message would only be further notes, and are passed over. */
const addAttributes: ControlHandler = {
  name: 'addAttributes',
  repeats: true,
  read(value, { agenda, data }) {
    const { message, requests, attributes } = readAddedAttributes(value);
    agenda.isFromWindows = true;
    if (message !== WHOLE_MESSAGE) return;
    for (const { id } of data.requests.filter((request) => requests.includes(request.id)))
      agenda.addedAttributes.set(id, [...(agenda.addedAttributes.get(id) ?? []), ...attributes]);
  },
};

export const INFORMATION_CONTROLS = [regInfo, addAttributes];
