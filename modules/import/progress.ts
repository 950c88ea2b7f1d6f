import type { WriteStream } from 'node:tty';

const WIDTH = 30;
const REDRAW_MS = 100;
const LINE_MS = 5000;

export type Progress = (stage: string, done: number, total: number) => void;

/** A bar that is drawn over on a terminal. Anywhere else, such as in a log, it is a line every few seconds. */
export function progressBar(stream: Pick<WriteStream, 'isTTY' | 'write'> = process.stderr): Progress {
  let drawnAt = stream.isTTY ? -Infinity : performance.now();
  return (stage, done, total) => {
    const isLast = done === total;
    if (!isLast && performance.now() - drawnAt < (stream.isTTY ? REDRAW_MS : LINE_MS)) return;
    drawnAt = performance.now();
    const bar = '#'.repeat(Math.floor((WIDTH * done) / total)).padEnd(WIDTH, '.');
    const line = `${stage.padEnd(8)} [${bar}] ${done}/${total}`;
    stream.write(`${stream.isTTY ? '\r' : ''}${line}${isLast || !stream.isTTY ? '\n' : ''}`);
  };
}
