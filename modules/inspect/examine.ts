// Finds the explainer of one message.
import { explainCertReqMessages } from '#dispatch/explain/certification-requests.js';
import {
  LIMITS,
  nodeOf,
  orProblem,
  unreadable,
  type Explainer,
  type Finding,
} from '#dispatch/explain/explainer.js';
import type { Message } from '#dispatch/protocol.js';
import { readMessage } from '#dispatch/read-message.js';
import { FrameType, isFrame, readFrame, type Frame } from '#dispatch/tcp/frames.js';
import { Tag } from '#pki/asn1/tags.js';
import { looksLikeCrmf } from '#pki/crmf/crmf.js';
import { attempt, malformed, PkiError } from '#pki/errors.js';
import { decodeText } from '#pki/text.js';
import { inspectOtherFile, PRIVATE_KEY } from './other-files.js';

/** No protocol takes one, but libraries write them. Its shape is loose enough to fit other files. */
const bareCrmf: Explainer = {
  protocol: 'crmf',
  type: 'bare CRMF request',
  recognizes: (message) =>
    message.kind === 'ber' && looksLikeCrmf(message.node) && !inspectOtherFile(message.node),
  explain: (message) => explainCertReqMessages(nodeOf(message)),
};

const explainerOf = (message: Message, explainers: readonly Explainer[]): Explainer | undefined =>
  [...explainers, bareCrmf].find((explainer) => explainer.recognizes(message));

const holdsMessage = ({ type, value }: Frame): boolean =>
  value[0] === Tag.sequence && (type === FrameType.request || type === FrameType.response);

async function examineFramed(frame: Frame, explainers: readonly Explainer[]): Promise<Finding> {
  const { version, type, value } = frame;
  const name = Object.entries(FrameType).find(([, code]) => code === type)?.[0] ?? `type ${type}`;
  const framing = `${name}, in the TCP framing of ${version === undefined ? 'RFC 2510' : `version ${version}`}`;
  if (!holdsMessage(frame)) return { protocol: 'cmp', type: `CMP frame: ${framing}` };
  const finding = await examineBare(value, explainers);
  return { ...finding, details: { frame: framing, ...finding.details } };
}

/** A message that is told by its shape keeps its protocol, even where it cannot be read. */
async function examineBare(bytes: Buffer, explainers: readonly Explainer[]): Promise<Finding> {
  const message = readMessage(bytes, LIMITS);
  const explainer = explainerOf(message, explainers);
  if (explainer) {
    const { protocol, type } = explainer;
    return { protocol, type, ...(await orProblem(() => explainer.explain(message))) };
  }
  const other = inspectOtherFile(nodeOf(message));
  if (other) return other;
  throw malformed('The file is ASN.1, but of no kind known here.');
}

/** Whether the bytes are a request or response of some protocol, readable or not. */
export function isMessage(bytes: Buffer, explainers: readonly Explainer[]): boolean {
  const check = (): boolean => {
    const frame = isFrame(bytes) ? readFrame(bytes) : undefined;
    if (frame && !holdsMessage(frame)) return true;
    return explainerOf(readMessage(frame?.value ?? bytes, LIMITS), explainers) !== undefined;
  };
  return attempt(check) ?? false;
}

/** Never throws for bad input: what is wrong with it is part of the finding. It shows no secret. */
export async function examine(bytes: Buffer, explainers: readonly Explainer[]): Promise<Finding> {
  try {
    return await (isFrame(bytes)
      ? examineFramed(readFrame(bytes), explainers)
      : examineBare(bytes, explainers));
  } catch (error) {
    if (!(error instanceof PkiError)) throw error;
    const text = decodeText(bytes);
    const isKey = text.includes('PRIVATE KEY--') && !text.includes('REQUEST--');
    return isKey ? PRIVATE_KEY : unreadable(error.message);
  }
}
