import { stat, writeFile } from 'node:fs/promises';
import { basename, dirname } from 'node:path';
import type { Cli } from '#cli/cli.js';
import { printable } from '#pki/text.js';
import { readNamedFile } from '#runtime/files.js';
import { messageOf, OperatorError } from '#runtime/operator-error.js';
import { FileExchange, type AnswerFile } from './file-exchange.js';
import { publish } from './publishing.js';

async function isSameFile(a: string, b: string): Promise<boolean> {
  const [first, second] = await Promise.all([stat(a), stat(b).catch(() => undefined)]);
  return first.dev === second?.dev && first.ino === second.ino;
}

/** Only a file that the operator names is replaced. */
async function save({ name, bytes }: AnswerFile, request: string, output?: string): Promise<string> {
  try {
    if (output === undefined) return await publish(dirname(request), name, bytes);
    await writeFile(output, bytes);
    return output;
  } catch (error) {
    throw new OperatorError(
      `Cannot write the answer: ${messageOf(error)}. Run the command again with -o FILE to get it.`,
    );
  }
}

export function fileCommands(cli: Cli): void {
  cli.program
    .command('process <file>')
    .description('answer one request of any protocol from a file, with no server')
    .option('-o, --output <file>', 'where the answer goes (default: a new file beside the request)')
    .option('--profile <name>', 'the profile to ask for, as a subfolder of the spool does')
    .action(async (file: string, { output, profile }: { output?: string; profile?: string }) => {
      const content = await readNamedFile(file);
      if (output !== undefined && (await isSameFile(file, output)))
        throw new OperatorError('The answer would replace the request. Name another file with -o.');
      await cli.run(async (gateway) => {
        const request = { name: basename(file), profile, content, isSpooled: false };
        const { reply, answer } = await gateway.get(FileExchange).handle(request, cli.operator);
        const { status, summary } = reply;
        if (!answer || status === 'unavailable') throw new OperatorError(summary);
        const path = await save(answer, file, output);
        const lines = [
          ...(status === 'refused' ? [] : [summary]),
          `The answer is in ${printable(path)}.`,
          ...(status === 'pending' ? ['Run this command again once the request is decided.'] : []),
        ];
        return {
          value: { status, summary, output: path },
          text: () => lines.join('\n'),
          failure: status === 'refused' ? summary : undefined,
        };
      });
    });
}
