import type { CommandSet } from '../../src/cli/cli.js';

export const adminCommands: CommandSet = () => undefined;
