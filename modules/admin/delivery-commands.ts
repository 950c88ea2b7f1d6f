import type { Cli } from '#cli/cli.js';
import { asTable, runList } from '#cli/lists.js';
import { record } from '#cli/output.js';
import { OperatorError } from '#runtime/operator-error.js';
import { allPages } from '#store/page.js';
import { FailedDeliveries } from './deliveries.js';

export function deliveryCommands(cli: Cli): void {
  const deliveries = cli.group('deliveries', 'replies, notices and publications that could not be sent');

  deliveries
    .command('list')
    .description('list failed deliveries, newest first; one without a due time is given up')
    .action(() =>
      runList(
        cli,
        (gateway) => allPages((page) => gateway.get(FailedDeliveries).list(page)),
        asTable(['id', 'attempts', 'dueAt', 'description', 'lastError'], 'failed deliveries'),
      ),
    );

  deliveries
    .command('retry [id]')
    .description('have the server try a delivery again at once')
    .option('--all', 'every failed delivery, given up or not')
    .action((id: string | undefined, { all = false }: { all?: boolean }) => {
      if (all === (id !== undefined)) throw new OperatorError('Give either the id of a delivery or --all.');
      return cli.run(async (gateway) => {
        const failed = gateway.get(FailedDeliveries);
        return record(
          id === undefined
            ? { retried: await failed.retryAll(cli.actor) }
            : await failed.retry(cli.actor, id),
        );
      });
    });

  deliveries
    .command('drop <id>')
    .description('discard a failed delivery for good, even one that carries a revocation')
    .action((id: string) =>
      cli.run(async (gateway) => {
        const dropped = await gateway.get(FailedDeliveries).drop(cli.actor, id);
        return { value: dropped, text: () => `Dropped, and never tried again: ${dropped.description}` };
      }),
    );
}
