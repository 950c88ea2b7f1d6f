import { createInterface } from 'node:readline';
import { buffer } from 'node:stream/consumers';
import { decodeText } from '#pki/text.js';
import { readNamedFile } from '#runtime/files.js';
import { OperatorError } from '#runtime/operator-error.js';

/** Without an output, readline shows nothing of what is typed. */
function ask(prompt: string): Promise<string> {
  const terminal = createInterface({ input: process.stdin, terminal: true });
  process.stderr.write(prompt);
  return new Promise<string>((resolve, reject) => {
    terminal.once('line', resolve);
    terminal.once('close', () => reject(new OperatorError('Nothing was entered.')));
  }).finally(() => {
    terminal.close();
    process.stderr.write('\n');
  });
}

/** The first line of the file, where `-` is standard input; without a file, what is typed at the terminal. */
export async function readSecret(what: string, option: string, file: string | undefined): Promise<string> {
  if (process.stdin.isTTY && (file ?? '-') === '-') return ask(`Enter the ${what}: `);
  if (file === undefined) throw new OperatorError(`The ${what} is needed. Give it with ${option}.`);
  const content = file === '-' ? await buffer(process.stdin) : await readNamedFile(file);
  const [secret] = decodeText(content).split(/[\r\n]/);
  if (!secret) throw new OperatorError(`The first line of ${file} is empty. It must hold the ${what}.`);
  return secret;
}
