import type { CommandSet } from '../../src/cli/cli.js';

export const upstreamCommands: CommandSet = () => undefined;
