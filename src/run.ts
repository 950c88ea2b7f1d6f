import { runProgram, type ProgramParts } from '#cli/program.js';
import { MODULES } from './app.module.js';

/** The `enrollgate` command, with any further modules and commands. It sets the process's exit code. */
export async function run({ modules = [], commands = [] }: Partial<ProgramParts> = {}): Promise<void> {
  process.exitCode = await runProgram(process.argv.slice(2), {
    modules: [...MODULES, ...modules],
    commands,
  });
}
