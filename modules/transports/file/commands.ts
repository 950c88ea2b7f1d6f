import type { CommandSet } from '../../../src/cli/cli.js';

export const fileCommands: CommandSet = () => undefined;
