import type { CommandSet } from '../../src/cli/cli.js';

export const backupCommands: CommandSet = () => undefined;
