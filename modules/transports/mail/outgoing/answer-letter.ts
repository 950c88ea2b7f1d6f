import { isAnnouncement } from '#dispatch/announcement.js';
import type { Reply, ReplyStatus } from '#dispatch/protocol.js';
import type { Enclosure, Letter, Thread } from './letter.js';

export interface Answer {
  /** Where in the mail its request stood. */
  readonly place: string;
  readonly reply: Reply;
}

const SUBJECTS: Record<ReplyStatus, string> = {
  done: 'The answer to your certificate request',
  pending: 'Your certificate request is pending',
  refused: 'Your certificate request was refused',
  unavailable: 'Your certificate request could not be handled',
};

const NOTHING_FOUND =
  'No request was taken from your mail. Attach it as a .p10, .csr, .req, .p7m, .crq or .pki file, or paste it as PEM text.';
const ANSWER_FOLLOWS =
  'The final answer goes back the way that the request first came. Sending the request again gets you its present state.';

/** Undefined where the reply has nothing beyond its summary. */
function enclosureOf(reply: Reply, stem: string): Enclosure | undefined {
  const { bytes, mediaType, fileExtension, isText, summary } = reply;
  if (bytes.length === 0 || (isText && bytes.toString().trim() === summary)) return undefined;
  return { bytes, mediaType, isText, filename: `${stem}.${fileExtension}` };
}

function paragraphFor({ place, reply }: Answer, enclosure: Enclosure | undefined): string {
  const where = enclosure?.isText ? 'stands below' : `is attached as ${enclosure?.filename ?? ''}`;
  return `About ${place}: ${reply.summary}${enclosure ? ` The answer for your software ${where}.` : ''}`;
}

/** One mail answers all requests of a mail, so that a stranger cannot have one multiplied. */
export function answerLetter(
  thread: Thread,
  answers: readonly Answer[],
  remarks: readonly string[] = [],
): Omit<Letter, 'kind'> {
  const statuses = new Set(answers.map(({ reply }) => reply.status));
  const [status = 'refused'] = statuses;
  const enclosures = answers.map(({ reply }, index) =>
    enclosureOf(reply, answers.length > 1 ? `response-${index + 1}` : 'response'),
  );
  return {
    ...thread,
    subject: statuses.size > 1 ? 'The answers to your certificate requests' : SUBJECTS[status],
    paragraphs: [
      ...(answers.length === 0 ? [NOTHING_FOUND] : []),
      ...answers.map((answer, index) => paragraphFor(answer, enclosures[index])),
      ...remarks,
      ...(statuses.has('pending') ? [ANSWER_FOLLOWS] : []),
    ],
    enclosures: enclosures.filter((enclosure) => enclosure !== undefined),
  };
}

/** For a message that answers no request. */
export function announcementLetter(message: Reply): Omit<Letter, keyof Thread> {
  const enclosure = enclosureOf(message, 'announcement');
  return {
    kind: 'result',
    subject: isAnnouncement(message) ? message.title : 'An announcement from your certification authority',
    paragraphs: [message.summary],
    enclosures: enclosure ? [enclosure] : [],
    carriesRevocation: message.carriesRevocation,
  };
}
