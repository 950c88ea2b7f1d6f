import { isUtf8 } from 'node:buffer';
import { plainRefusal, type Reply, type ReplyStatus } from '#dispatch/protocol.js';
import type { Refusal } from '#enrollment/refusal.js';

export const PROTOCOL = 'pem';
export const PEM_PROFILE = 'pem';

/** The answer to one message. RFC 1424 has no syntax for a refusal or a delay, so those are a sentence. */
export interface Answer extends Pick<Reply, 'status' | 'summary' | 'checkAfter' | 'states' | 'httpStatus'> {
  /** A privacy-enhanced message. */
  readonly encode?: (lineEnd: string) => Buffer;
  /** The summary says something that the message does not. */
  readonly needsSummary?: boolean;
}

export function refusedAnswer(refusal: Refusal): Answer {
  const { status, summary, httpStatus } = plainRefusal(refusal);
  return { status, summary, httpStatus };
}

/** Of the answers to one text, the first of these speaks for all. */
const PRECEDENCE: readonly ReplyStatus[] = ['pending', 'unavailable', 'done', 'refused'];

export function replyOf(answers: readonly Answer[], lineEnd: string): Reply {
  const [leading] = PRECEDENCE.flatMap((status) => answers.filter((answer) => answer.status === status));
  if (!leading) throw new Error('A text holds at least one message.');
  const bytes = Buffer.concat(
    answers.flatMap(({ encode, summary, needsSummary = !encode }) => [
      ...(needsSummary ? [Buffer.from(summary + lineEnd)] : []),
      ...(encode ? [encode(lineEnd)] : []),
    ]),
  );
  return {
    bytes,
    mediaType: `text/plain; charset=${isUtf8(bytes) ? 'utf-8' : 'windows-1252'}`,
    fileExtension: answers.some(({ encode }) => encode) ? 'pem' : 'txt',
    isText: true,
    status: leading.status,
    summary: [...new Set(answers.map(({ summary }) => summary))].join(' '),
    checkAfter: leading.checkAfter,
    states: answers.flatMap(({ states = [] }) => states),
    httpStatus: leading.httpStatus,
  };
}
