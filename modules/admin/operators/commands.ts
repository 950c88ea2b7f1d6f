import { Option } from 'commander';
import { timeArgument } from '#cli/arguments.js';
import type { Cli } from '#cli/cli.js';
import { formatRecord, record, table, type Output } from '#cli/output.js';
import { ROLES, type Role } from '../entities.js';
import { ApiKeys } from './api-keys.js';
import { Operators } from './operators.js';

const shownOnce = (value: object, what: string): Output => ({
  value,
  text: () => `${formatRecord(value)}\n\nThe ${what} is not shown again.`,
});

const roleOption = (): Option =>
  new Option('--role <role>', 'what the operator may do').choices(ROLES).makeOptionMandatory();

export function operatorCommands(cli: Cli): void {
  const operators = cli.group('operators', 'accounts for the console and the API');
  const change = (name: string, wanted: { role?: Role; disabled?: boolean }): Promise<void> =>
    cli.run(async (gateway) => record(await gateway.get(Operators).change(cli.actor, name, wanted)));

  operators
    .command('create <name>')
    .description('create an account, and show its password once')
    .addOption(roleOption())
    .action((name: string, { role }: { role: Role }) =>
      cli.run(async (gateway) =>
        shownOnce(await gateway.get(Operators).create(cli.actor, name, role), 'password'),
      ),
    );

  operators
    .command('list')
    .description('list accounts')
    .action(() =>
      cli.run(async (gateway) =>
        table(await gateway.get(Operators).list(), ['name', 'role', 'disabled', 'lastLoginAt'], 'operators'),
      ),
    );

  operators
    .command('set-role <name>')
    .description('give an account another role')
    .addOption(roleOption())
    .action((name: string, { role }: { role: Role }) => change(name, { role }));

  operators
    .command('disable <name>')
    .description('lock an account, end its sessions and withdraw its API keys')
    .action((name: string) => change(name, { disabled: true }));

  operators
    .command('enable <name>')
    .description('unlock an account')
    .action((name: string) => change(name, { disabled: false }));

  operators
    .command('reset-password <name>')
    .description('end the sessions of an account, and show a new password once')
    .action((name: string) =>
      cli.run(async (gateway) =>
        shownOnce(await gateway.get(Operators).resetPassword(cli.actor, name), 'password'),
      ),
    );
}

export function apiKeyCommands(cli: Cli): void {
  const keys = cli.group('api-keys', "keys with which programs use the API in an operator's name");

  keys
    .command('create <operator>')
    .description('create a key, and show it once')
    .option('--label <text>', 'what it is for')
    .option('--expires <time>', 'a duration such as 90d, or a date (default: 1y)', timeArgument)
    .action((operator: string, { label, expires }: { label?: string; expires?: Date }) =>
      cli.run(async (gateway) =>
        shownOnce(
          await gateway.get(ApiKeys).create(cli.actor, operator, { label, expiresAt: expires }),
          'key',
        ),
      ),
    );

  keys
    .command('list')
    .description('list keys, newest first')
    .action(() =>
      cli.run(async (gateway) =>
        table(await gateway.get(ApiKeys).list(), ['id', 'operator', 'expiresAt', 'label'], 'API keys'),
      ),
    );

  keys
    .command('withdraw <id>')
    .description('make a key unusable')
    .action((id: string) =>
      cli.run(async (gateway) => record(await gateway.get(ApiKeys).withdraw(cli.actor, id))),
    );
}
