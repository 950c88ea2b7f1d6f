import type { Cli, CommandSet } from '#cli/cli.js';
import { formatTable, type Output } from '#cli/output.js';
import { OperatorError } from '#runtime/operator-error.js';
import { Settlement } from './settlement.js';
import type { UnsettledView } from './unsettled-items.js';

const CHOICES: Readonly<Record<string, string>> = {
  'held-back': '"restored resume" sends it, "restored drop" discards it',
  unconfirmed: '"restored confirm" if its holder uses it, otherwise "certs revoke"',
  'on-hold': '"certs release" if it was released since, otherwise "restored resume"',
  approved: '"requests reject" if it was rejected since, "restored resume" has it issued',
  challenged: '"requests reject" if it was decided since, otherwise "restored resume"',
  pending: '"requests reject" if it was decided since, otherwise "requests approve" or "restored resume"',
};

export function formatUnsettled(items: readonly UnsettledView[]): string {
  if (items.length === 0) return 'Nothing from a restore waits for a decision.';
  const choices = Object.entries(CHOICES)
    .filter(([status]) => items.some((item) => item.status === status))
    .map(([status, choice]) => `  ${status.padEnd(13)}${choice}`);
  return `${formatTable(items, ['id', 'kind', 'status', 'since', 'description'])}

These may have changed after the backup, so they wait for you. "enrollgate restored list" shows what is left.
${choices.join('\n')}`;
}

function settle(
  cli: Cli,
  done: string,
  decide: (settlement: Settlement) => Promise<UnsettledView[]>,
): Promise<void> {
  return cli.run(async (gateway): Promise<Output> => {
    const settlement = gateway.get(Settlement);
    const items = await decide(settlement);
    const left = (await settlement.list()).length;
    return { value: items, text: () => `${done}: ${items.length}. Still in "restored list": ${left}.` };
  });
}

export const settlementCommands: CommandSet = (cli) => {
  const restored = cli.group('restored', 'what a backup had under way, and a restore has left to you');

  restored
    .command('list')
    .description('list the deliveries, certificates and requests that wait for your decision')
    .action(() =>
      cli.run(async (gateway) => {
        const items = await gateway.get(Settlement).list();
        return { value: items, text: () => formatUnsettled(items) };
      }),
    );

  restored
    .command('confirm <serial...>')
    .description('make unconfirmed certificates active, as their holders did after the backup')
    .action((serials: string[]) =>
      settle(cli, 'Confirmed', (settlement) => settlement.confirm(cli.actor, serials)),
    );

  restored
    .command('resume [id...]')
    .description('go on as the backup has it: send a delivery, keep a hold, let an issuer or a deadline act')
    .option('--all', 'everything in the list but unconfirmed certificates, which their deadline would revoke')
    .action((ids: string[], { all = false }: { all?: boolean }) => {
      if (all === ids.length > 0) throw new OperatorError('Give either ids from "restored list", or --all.');
      return settle(cli, 'Resumed', (settlement) => settlement.resume(cli.actor, all ? undefined : ids));
    });

  restored
    .command('drop <id...>')
    .description('discard deliveries that are held back')
    .action((ids: string[]) => settle(cli, 'Dropped', (settlement) => settlement.drop(cli.actor, ids)));
};
