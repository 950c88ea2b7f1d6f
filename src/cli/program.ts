import { createRequire } from 'node:module';
import { setImmediate } from 'node:timers/promises';
import { Command, CommanderError } from 'commander';
import { expectedRefusal } from '#enrollment/refusal.js';
import type { Modules } from '#gateway-module.js';
import { IssuerUnavailable } from '#issuers/issuer.js';
import { printable } from '#pki/text.js';
import { cannotWrite } from '#runtime/files.js';
import { codeOf, messageOf, OperatorError } from '#runtime/operator-error.js';
import { isOutage } from '#store/errors.js';
import { Cli, type CommandSet } from './cli.js';
import { CORE_COMMANDS } from './commands/index.js';

export interface ProgramParts {
  readonly modules: Modules;
  /** Besides those that the modules declare. */
  readonly commands: readonly CommandSet[];
}

/** One line for what the operator can mend, and the stack for a fault of the program. */
function report(error: unknown): void {
  const isExpected =
    error instanceof OperatorError ||
    error instanceof IssuerUnavailable ||
    expectedRefusal(error) !== undefined ||
    isOutage(error);
  const text =
    isExpected || !(error instanceof Error) ? printable(messageOf(error)) : (error.stack ?? error.message);
  process.stderr.write(`enrollgate: ${text}\n`);
}

/** Returns the exit code. */
export async function runProgram(
  args: readonly string[],
  { modules, commands }: ProgramParts,
): Promise<number> {
  const { version } = createRequire(import.meta.url)('enrollgate/package.json') as { version: string };
  const program = new Command('enrollgate')
    .description('Certificate enrollment gateway for CMP, CMC, MailTrusT/PEM and PKCS#10 clients')
    .version(version)
    .option('--json', 'print one JSON value and nothing else')
    .configureHelp({ showGlobalOptions: true })
    .exitOverride();
  const cli = new Cli(program, modules);
  for (const add of [...CORE_COMMANDS, ...cli.parts.commands, ...commands]) add(cli);
  const writeErrors: Error[] = [];
  process.stdout.on('error', (error: Error) => {
    // A reader such as `head` may leave early.
    if (codeOf(error) !== 'EPIPE') writeErrors.push(error);
  });

  try {
    await program.parseAsync(args, { from: 'user' });
    await setImmediate(); // A failed write is reported a moment later.
    if (writeErrors.length === 0) return 0;
    report(cannotWrite('the output', writeErrors[0]));
    return 1;
  } catch (error) {
    if (error instanceof CommanderError && error.exitCode === 0) return 0;
    if (!(error instanceof CommanderError)) report(error); // Commander prints its own.
    if (args.includes('--json') && !cli.hasPrinted)
      process.stdout.write(`${JSON.stringify({ error: messageOf(error) })}\n`);
    return 1;
  }
}
