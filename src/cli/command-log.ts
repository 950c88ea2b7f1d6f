import { printable } from '#pki/text.js';
import { Log, type Fields } from '#runtime/log.js';

/** A command logs only errors, and gives alerts as plain lines on standard error. */
export class CommandLog extends Log {
  constructor() {
    super('error');
  }

  override alert(message: string, fields: Fields = {}): void {
    const facts = Object.entries(fields).map(([name, value]) => `${name}=${JSON.stringify(value)}`);
    process.stderr.write(`enrollgate: ${printable([message, ...facts].join(' '))}\n`);
  }
}
