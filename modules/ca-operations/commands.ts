import type { CommandSet } from '#cli/cli.js';
import { issueCommand } from './issue-command.js';
import { rekeyCommand } from './rekey-command.js';
import { trustCommands } from './trust-commands.js';

export const caOperationCommands: CommandSet = (cli) => {
  for (const add of [trustCommands, rekeyCommand, issueCommand]) add(cli);
};
