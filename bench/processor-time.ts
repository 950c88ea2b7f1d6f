// Where the processors' time goes, read from Linux's /proc.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Installation } from './installation.js';

const MS_PER_TICK = 10;

const numbersIn = (text: string): number[] => text.trim().split(/\s+/).map(Number);
const sum = (values: readonly number[]): number => values.reduce((a, b) => a + b, 0);

/** With `ofEnded`, also the time of the children that have ended. A process that is gone counts for its parent. */
function millisecondsOf(process: string, ofEnded = false): number {
  try {
    const fields = numbersIn(readFileSync(`/proc/${process}/stat`, 'utf8').replace(/^.*\) /, ''));
    return MS_PER_TICK * sum(fields.slice(11, ofEnded ? 15 : 13));
  } catch {
    return 0;
  }
}

/** The milliseconds that each part has used so far. */
export function processorTimes({ pid, folder }: Installation): Record<string, number> {
  const postmaster = parseInt(readFileSync(join(folder, 'data/postgres/postmaster.pid'), 'utf8'), 10);
  const backends = numbersIn(readFileSync(`/proc/${postmaster}/task/${postmaster}/children`, 'utf8'));
  const eventLoop = millisecondsOf(`${pid}/task/${pid}`);
  return {
    "The gateway's event loop": eventLoop,
    'Its other threads': millisecondsOf(String(pid)) - eventLoop,
    PostgreSQL: sum([postmaster, ...backends].map((each) => millisecondsOf(String(each), true))),
    'The load': millisecondsOf('self'),
    Idle: MS_PER_TICK * sum(numbersIn(readFileSync('/proc/stat', 'utf8')).slice(4, 6)),
  };
}
