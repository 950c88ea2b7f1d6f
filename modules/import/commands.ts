import type { CommandSet } from '../../src/cli/cli.js';

export const importCommands: CommandSet = () => undefined;
