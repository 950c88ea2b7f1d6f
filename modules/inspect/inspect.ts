import { readMessage } from '../../src/dispatch/read-message.js';
import { looksLikeCrmf } from '../../src/pki/crmf.js';
import { attempt, malformed, PkiError } from '../../src/pki/errors.js';
import {
  basicConstraintsIn,
  ExtensionId,
  keyPurposesIn,
  keyUsagesIn,
  type Extension,
} from '../../src/pki/extensions.js';
import { formatGeneralName } from '../../src/pki/general-name.js';
import { formatName } from '../../src/pki/name.js';
import { looksLikePkcs10 } from '../../src/pki/pkcs10.js';
import type { Possession } from '../../src/pki/possession.js';
import { describeKey, keyFingerprint } from '../../src/pki/public-key.js';
import { decodeText } from '../../src/pki/text.js';
import { looksLikeCmp } from '../protocols/cmp/message.js';
import { inspectCrmf, inspectPkcs10 } from './certification-requests.js';
import { inspectCmp } from './cmp.js';
import type { Finding, FoundRequest, InspectedRequest, Inspection } from './inspection.js';
import { labelOf } from './labels.js';
import { inspectOtherFile, PRIVATE_KEY } from './other-files.js';

/** Wider than the gateway's own, so that a message which is over a limit can still be looked at. */
const LIMITS = { messageSize: 16 * 2 ** 20, asn1Depth: 128 };

function read(bytes: Buffer): Finding {
  const message = readMessage(bytes, LIMITS);
  if (message.kind === 'broken') throw message.error;
  if (message.kind === 'text') throw malformed('The message is not a request in any format known here.');
  const { node } = message;
  if (looksLikeCmp(message)) return inspectCmp(node);
  if (looksLikePkcs10(node)) return inspectPkcs10(node);
  const other = inspectOtherFile(node);
  if (other) return other;
  if (looksLikeCrmf(node)) return inspectCrmf(node);
  throw malformed('The file is ASN.1, but of no kind known here.');
}

/** Never throws for bad input: what is wrong with it is part of the finding. */
export function examine(bytes: Buffer): Finding {
  try {
    return read(bytes);
  } catch (error) {
    if (!(error instanceof PkiError)) throw error;
    const text = decodeText(bytes);
    if (text.includes('PRIVATE KEY--') && !text.includes('REQUEST--')) return PRIVATE_KEY;
    return { protocol: null, type: 'unreadable file', problem: error.message };
  }
}

function describeExtension(extension: Extension): string {
  const values = attempt((): readonly string[] | undefined => {
    if (extension.id === ExtensionId.basicConstraints)
      return [basicConstraintsIn([extension]).isCa ? 'CA:TRUE' : 'CA:FALSE'];
    return keyUsagesIn([extension]) ?? keyPurposesIn([extension])?.map(labelOf);
  });
  return `${labelOf(extension.id)}${extension.critical ? ' (critical)' : ''}${values ? `: ${values.join(' ')}` : ''}`;
}

function noteOn(possession: Possession): string | undefined {
  return possession.kind === 'deferred'
    ? `by ${possession.method.replace('-', ' ')}`
    : 'problem' in possession
      ? possession.problem
      : undefined;
}

function describeRequest({ id, asked, controls }: FoundRequest): InspectedRequest {
  const { subject, names, extensions, key } = asked;
  const supplied = key.kind === 'supplied' ? key : undefined;
  return {
    id,
    subject: subject ? formatName(subject) : '',
    names: names.map(formatGeneralName),
    key: supplied ? describeKey(supplied.publicKey) : null,
    keyFingerprint: supplied ? keyFingerprint(supplied.publicKey).toString('hex') : null,
    possession: supplied?.possession.kind ?? 'absent',
    possessionNote: supplied ? noteOn(supplied.possession) : 'The request has no public key.',
    algorithms: supplied?.possession.kind === 'valid' ? supplied.possession.algorithms : [],
    extensions: extensions.map(describeExtension),
    controls,
  };
}

export function describe({
  protocol,
  type,
  version,
  sender,
  protection,
  details,
  requests = [],
  quirks = [],
  problem,
}: Finding): Inspection {
  const found = [...new Set(quirks)].filter((quirk) => typeof quirk === 'string');
  return {
    protocol,
    type,
    version,
    sender,
    protection,
    details,
    requests: requests.map(describeRequest),
    quirks: found,
    problem,
  };
}

/** Explains any request or response, however it was saved. It needs no server, and shows no secret. */
export const inspect = (bytes: Buffer): Inspection => describe(examine(bytes));
