// What an RA says about the requests that it passes on.
import type { Asn1 } from '#pki/asn1/asn1.js';
import { malformed } from '#pki/errors.js';
import { readBodyPartIds, readBodyPartPath, WHOLE_MESSAGE } from '../format/pki-data.js';
import type { ControlHandler } from './parsed-controls.js';

/** The path to each listed request of the message that `reference` leads to, where 0 is the RA's own. */
export function pathsTo(reference: Asn1, requests: Asn1): number[][] {
  const message = readBodyPartPath(reference).filter((id) => id !== WHOLE_MESSAGE);
  return readBodyPartIds(requests).map((id) => [...message, id]);
}

/** RFC 2797 §5.8 */
const lraPopWitness: ControlHandler = {
  name: 'lraPOPWitness',
  repeats: true,
  isForRa: true,
  read(value, { id, parsed }) {
    const fields = value.fields('LraPopWitness');
    for (const path of pathsTo(fields.next('message reference'), fields.next('request list')))
      parsed.direct({ kind: 'possession', control: id, path });
  },
};

/** RFC 6402 §2.5 */
const raIdentityWitness: ControlHandler = {
  name: 'raIdentityWitness',
  repeats: true,
  isForRa: true,
  read(value, { id, parsed }) {
    const path = readBodyPartPath(value).filter((part) => part !== WHOLE_MESSAGE);
    parsed.direct({ kind: 'identity', control: id, path });
  },
};

/** RFC 5272 §6.19 */
const controlProcessed: ControlHandler = {
  name: 'controlProcessed',
  repeats: true,
  isForRa: true,
  read(value, { id, parsed }) {
    for (const reference of value.fields('ControlsProcessed').next('body part list').items('body part list'))
      parsed.direct({ kind: 'processed', control: id, path: readBodyPartPath(reference) });
  },
};

/** RFC 5272 §6.17 */
const batchRequests: ControlHandler = {
  name: 'batchRequests',
  isForRa: true,
  read(value, { id, parsed, data }) {
    const messages = [...new Set(readBodyPartIds(value))];
    const present = new Set(data.contents.map((content) => content.id));
    const missing = messages.find((message) => !present.has(message));
    if (missing !== undefined) throw malformed(`The batch lists the message ${missing}, which is not there.`);
    parsed.batch = { id, messages };
  },
};

export const RA_CONTROLS = [lraPopWitness, raIdentityWitness, controlProcessed, batchRequests];
