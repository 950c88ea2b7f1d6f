import { connect } from 'node:net';
import { encodeFrame, FrameType, readFrame, RFC_2510 } from '#dispatch/tcp/frames.js';
import { quoted } from '#pki/text.js';
import { SECOND } from '#runtime/clock.js';
import { Splitter } from './splitter.js';

/** RFC 2510 §5.2 */
const CMP_PORT = 829;
const TIMEOUT = 20 * SECOND;
const LONGEST_ANSWER = 2 ** 20;

/** Sends one message as the initiator of RFC 2510 §5.2. The listener may answer with a frame, or just close. */
export async function pushFrame({ hostname, port }: URL, message: Buffer): Promise<void> {
  const socket = connect({ host: hostname.replace(/^\[|\]$/g, ''), port: Number(port || CMP_PORT) });
  const deadline = setTimeout(
    () => socket.destroy(new Error('The recipient neither answered nor closed.')),
    TIMEOUT,
  );
  const splitter = new Splitter(LONGEST_ANSWER);
  try {
    socket.end(encodeFrame(RFC_2510, FrameType.request, message));
    for await (const chunk of socket) {
      splitter.push(chunk as Buffer);
      const piece = splitter.next();
      if (!piece) continue;
      const { type, value } = readFrame(piece.bytes);
      if (type === FrameType.error) throw new Error(`The recipient refused: ${quoted(value.toString())}`);
      return;
    }
    if (splitter.unfinished()) throw new Error('The recipient answered with something other than a frame.');
  } finally {
    clearTimeout(deadline);
    socket.destroy();
  }
}
