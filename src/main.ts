import { MODULE_COMMANDS, MODULES } from './app.module.js';
import { CORE_COMMANDS } from './cli/commands/index.js';
import { runProgram } from './cli/program.js';

process.exitCode = await runProgram(process.argv.slice(2), {
  modules: MODULES,
  commands: [...CORE_COMMANDS, ...MODULE_COMMANDS],
});
