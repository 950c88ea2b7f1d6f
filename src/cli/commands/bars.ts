import { KeyBars } from '#enrollment/certificates/key-bars.js';
import type { Cli } from '../cli.js';
import { asRecords, runList } from '../lists.js';
import { formatRecord } from '../output.js';

export function barCommands(cli: Cli): void {
  const bars = cli.group('bars', 'keys that are barred as compromised');

  bars
    .command('list')
    .description('list barred keys, newest first, with who barred each and why')
    .action(() => runList(cli, (gateway) => gateway.get(KeyBars).newestFirst(), asRecords('barred keys')));

  bars
    .command('lift <id>')
    .description(
      "accept a key again, named by its bar's id or by the serial number of one of its certificates",
    )
    .action((id: string) =>
      cli.run(async (gateway) => {
        const bar = await gateway.get(KeyBars).lift(cli.actor, id);
        return {
          value: bar,
          text: () => `${formatRecord(bar)}\n\nThe bar is lifted. Revoked certificates stay revoked.`,
        };
      }),
    );
}
