import type { Cli } from '#cli/cli.js';
import { record, table } from '#cli/output.js';
import { FailedDeliveries } from './deliveries.js';

export function deliveryCommands(cli: Cli): void {
  const deliveries = cli.group('deliveries', 'replies, notices and publications that could not be sent');

  deliveries
    .command('list')
    .description('list failed deliveries, newest first; one without a due time is given up')
    .action(() =>
      cli.run(async (gateway) =>
        table(
          await gateway.get(FailedDeliveries).list(),
          ['id', 'attempts', 'dueAt', 'description', 'lastError'],
          'failed deliveries',
        ),
      ),
    );

  deliveries
    .command('retry <id>')
    .description('have the server try a delivery again at once')
    .action((id: string) =>
      cli.run(async (gateway) => record(await gateway.get(FailedDeliveries).retry(cli.actor, id))),
    );
}
