import { Option } from 'commander';
import { Approvals } from '#enrollment/issuance/approvals.js';
import { Requests } from '#enrollment/requests.js';
import type { Gateway } from '#gateway.js';
import type { GeneralName } from '#pki/x509/general-name.js';
import type { Name } from '#pki/x509/name.js';
import { OperatorError } from '#runtime/operator-error.js';
import { REQUEST_STATUSES, type RequestRow, type RequestStatus } from '#store/entities/requests.js';
import { allPages } from '#store/page.js';
import { generalNamesArgument, nameArgument } from '../arguments.js';
import type { Cli } from '../cli.js';
import { asTable, runList } from '../lists.js';
import { record, table, type Output } from '../output.js';

/** One request that cannot be decided does not hold up the others. */
async function decideEach(
  gateway: Gateway,
  ids: readonly string[],
  decide: (id: string) => Promise<RequestRow>,
): Promise<Output> {
  const rows: RequestRow[] = [];
  const failures: string[] = [];
  for (const id of new Set(ids)) {
    try {
      rows.push(await decide(id));
    } catch (error) {
      if (!(error instanceof OperatorError)) throw error;
      failures.push(error.message);
    }
  }
  if (rows.length === 0) throw new OperatorError(failures.join(' '));
  failures.push(
    ...rows.flatMap(({ reason, message }) => (reason && reason !== 'rejected' && message ? [message] : [])),
  );
  const output = table(
    await gateway.get(Requests).view(rows),
    ['id', 'status', 'serial', 'subject'],
    'requests',
  );
  return { ...output, failure: failures.join(' ') || undefined };
}

export function requestCommands(cli: Cli): void {
  const requests = cli.group('requests', 'what clients have asked for, and the approval queue');

  requests
    .command('list')
    .description('list requests, newest first')
    .addOption(new Option('--status <status>', 'only those in this state').choices(REQUEST_STATUSES))
    .action((filter: { status?: RequestStatus }) =>
      runList(
        cli,
        (gateway) => allPages((page) => gateway.get(Requests).list(filter, page)),
        asTable(
          ['id', 'createdAt', 'status', 'kind', 'protocol', 'profile', 'requester', 'subject'],
          'requests',
        ),
      ),
    );

  requests
    .command('show <id>')
    .description('show what was asked, by whom, and what would be issued or why it was refused')
    .action((id: string) => cli.run(async (gateway) => record(await gateway.get(Requests).show(id))));

  requests
    .command('approve <id...>')
    .description('issue what pending requests ask for')
    .option('--subject <dn>', "issue with this subject in place of the request's", nameArgument)
    .option(
      '--san <name>',
      "issue with these alternative names in place of the request's; repeatable",
      generalNamesArgument,
    )
    .option(
      '--digest <digest>',
      'approve only if the request is still as "requests show" printed it with this digest',
    )
    .action(
      (ids: string[], { subject, san, digest }: { subject?: Name; san?: GeneralName[]; digest?: string }) =>
        cli.run((gateway) => {
          if ((subject ?? san) && ids.length > 1)
            throw new OperatorError('--subject and --san go with one request at a time.');
          if (digest !== undefined && ids.length > 1)
            throw new OperatorError('--digest goes with one request at a time.');
          return decideEach(gateway, ids, (id) =>
            gateway.get(Approvals).approve(cli.actor, id, { subject, names: san, digest }),
          );
        }),
    );

  requests
    .command('reject <id...>')
    .description('refuse requests that wait for approval or for their issuer')
    .option('--note <text>', 'a sentence for the requester')
    .action((ids: string[], { note }: { note?: string }) =>
      cli.run((gateway) =>
        decideEach(gateway, ids, (id) => gateway.get(Approvals).reject(cli.actor, id, note)),
      ),
    );
}
