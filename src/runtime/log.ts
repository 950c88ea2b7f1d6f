import pino from 'pino';
import { printable } from '#pki/text.js';
import { codeOf, messageOf } from './operator-error.js';

export const LOG_LEVELS = ['debug', 'info', 'warn', 'error', 'silent'] as const;
export type Fields = Record<string, unknown>;

function readableLine(line: string): string {
  const { time, level, msg, ...fields } = JSON.parse(line) as { time: string; level: string; msg: string };
  const pairs = Object.entries(fields).map(([name, value]) => `${name}=${JSON.stringify(value)}`);
  return `${printable([time.slice(11, 23), level.padEnd(5), msg, ...pairs].join(' '))}\n`;
}

let unwritten = '';

function flush(): void {
  const lines = unwritten;
  unwritten = '';
  if (lines) process.stderr.write(lines);
}
process.on('exit', flush);
// A log on a full disk or a closed terminal loses lines. That must not end the process.
process.stderr.on('error', () => undefined);

/** The lines of one tick, such as those for the answers of one commit, share a system call. */
function write(line: string): void {
  if (!unwritten) process.nextTick(flush);
  unwritten += process.stderr.isTTY ? readableLine(line) : line;
}

/** Writes to standard error: readable lines on a terminal, JSON lines elsewhere. */
export class Log {
  private readonly logger: pino.Logger;

  constructor(level: (typeof LOG_LEVELS)[number]) {
    const formatters = { level: (label: string) => ({ level: label }) };
    this.logger = pino(
      { level, base: null, timestamp: pino.stdTimeFunctions.isoTime, formatters },
      { write },
    );
  }

  debug(message: string, fields: Fields = {}): void {
    this.logger.debug(fields, message);
  }

  info(message: string, fields: Fields = {}): void {
    this.logger.info(fields, message);
  }

  warn(message: string, fields: Fields = {}): void {
    this.logger.warn(fields, message);
  }

  /** A warning about the installation, which whoever runs a command should see as well. */
  alert(message: string, fields: Fields = {}): void {
    this.warn(message, fields);
  }

  /** Takes only message, code and stack from the error: a database error also carries its parameters. */
  error(message: string, error: unknown, fields: Fields = {}): void {
    const stack = error instanceof Error ? error.stack : undefined;
    this.logger.error({ ...fields, error: messageOf(error), code: codeOf(error), stack }, message);
  }
}
