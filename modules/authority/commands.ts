import type { CommandSet } from '../../src/cli/cli.js';

export const authorityCommands: CommandSet = () => undefined;
