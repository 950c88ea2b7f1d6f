import { inspectCrmf, inspectPkcs10 } from '#dispatch/explain/certification-requests.js';
import { LIMITS, orProblem, unreadable } from '#dispatch/explain/inspection.js';
import type {
  Asked,
  Finding,
  FoundRequest,
  InspectedRequest,
  Inspection,
} from '#dispatch/explain/inspection.js';
import { labelOf } from '#dispatch/explain/labels.js';
import { readMessage } from '#dispatch/read-message.js';
import { FrameType, isFrame, readFrame } from '#dispatch/tcp/frames.js';
import { inspectCmcRequest, inspectCmcResponse } from '#modules/protocols/cmc/explain.js';
import { readResponse } from '#modules/protocols/cmc/format/response-reader.js';
import { looksLikeCmc } from '#modules/protocols/cmc/format/wrappings.js';
import { inspectCmp } from '#modules/protocols/cmp/explain.js';
import { looksLikeCmp } from '#modules/protocols/cmp/format/message.js';
import { inspectPem } from '#modules/protocols/pem/explain.js';
import { Tag } from '#pki/asn1/tags.js';
import { looksLikeCrmf } from '#pki/crmf/crmf.js';
import { describeKey, keyFingerprint } from '#pki/crypto/public-key.js';
import { looksLikePkcs10 } from '#pki/csr/pkcs10.js';
import type { Possession } from '#pki/csr/possession.js';
import { attempt, malformed, PkiError } from '#pki/errors.js';
import { decodeText } from '#pki/text.js';
import {
  basicConstraintsIn,
  ExtensionId,
  KEY_PURPOSES,
  keyPurposesIn,
  keyUsagesIn,
  type Extension,
} from '#pki/x509/extensions.js';
import { formatGeneralName } from '#pki/x509/general-name.js';
import { hostsOnlyInCommonName } from '#pki/x509/hosts.js';
import { formatName } from '#pki/x509/name.js';
import { inspectOtherFile, PRIVATE_KEY } from './other-files.js';

/** A message that is told by its shape keeps its protocol, even where it cannot be read. */
const readAs = (protocol: Finding['protocol'], type: string, read: () => Finding): Finding => ({
  protocol,
  type,
  ...orProblem(read),
});

function readFramed(bytes: Buffer): Finding {
  const { version, type, value } = readFrame(bytes);
  const name = Object.entries(FrameType).find(([, code]) => code === type)?.[0] ?? `type ${type}`;
  const frame = `${name}, in the TCP framing of ${version === undefined ? 'RFC 2510' : `version ${version}`}`;
  if (value[0] !== Tag.sequence || (type !== FrameType.request && type !== FrameType.response))
    return { protocol: 'cmp', type: `CMP frame: ${frame}` };
  const finding = readUnframed(value);
  return { ...finding, details: { frame, ...finding.details } };
}

function readUnframed(bytes: Buffer): Finding {
  const message = readMessage(bytes, LIMITS);
  if (message.kind === 'text')
    return readAs('pem', 'privacy-enhanced message', () => inspectPem(message.text));
  if (message.kind === 'broken') {
    if (!looksLikeCmp(message)) throw message.error;
    return { protocol: 'cmp', type: 'CMP message', problem: message.error.message };
  }
  const { node } = message;
  if (looksLikeCmp(message)) return readAs('cmp', 'CMP message', () => inspectCmp(node));
  if (looksLikePkcs10(node)) return readAs('pkcs10', 'PKCS#10 request', () => inspectPkcs10(node));
  const response = attempt(() => readResponse(node));
  if (response) return inspectCmcResponse(response);
  if (looksLikeCmc(node)) return readAs('cmc', 'CMC message', () => inspectCmcRequest(node));
  const other = inspectOtherFile(node);
  if (other) return other;
  if (looksLikeCrmf(node)) return readAs('crmf', 'bare CRMF request', () => inspectCrmf(node));
  throw malformed('The file is ASN.1, but of no kind known here.');
}

/** Never throws for bad input: what is wrong with it is part of the finding. */
export function examine(bytes: Buffer): Finding {
  try {
    return isFrame(bytes) ? readFramed(bytes) : readUnframed(bytes);
  } catch (error) {
    if (!(error instanceof PkiError)) throw error;
    const text = decodeText(bytes);
    const isKey = text.includes('PRIVATE KEY--') && !text.includes('REQUEST--');
    return isKey ? PRIVATE_KEY : unreadable(error.message);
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

/** A request that names no key purpose gets those of its profile, which by default include serverAuth. */
function warningOn({ subject, names, extensions }: Asked): string | undefined {
  const isForServer = attempt(
    () =>
      !basicConstraintsIn(extensions).isCa &&
      (keyPurposesIn(extensions)?.includes(KEY_PURPOSES.serverAuth) ?? true),
  );
  const [host] = subject && isForServer ? hostsOnlyInCommonName(subject, names) : [];
  return (
    host &&
    `The host ${host} is only in the common name, where TLS clients do not look. A server needs it as a DNS name: ask for one, or use a profile with names.copyCommonName.`
  );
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
    warning: warningOn(asked),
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

/** Explains any request or response. It needs no server, and shows no secret. */
export const inspect = (bytes: Buffer): Inspection => describe(examine(bytes));
