import { Controller } from '@nestjs/common';
import { isMapping } from '#config/yaml-file.js';
import { printable } from '#pki/text.js';
import { AuditTrail, type AuditView } from '#store/audit-trail.js';
import { FailedDeliveries, type DeliveryView } from '../../deliveries.js';
import { Who, type Caller } from '../../http/access.js';
import { byId, paging, type Of } from '../../http/inputs.js';
import { Input, Route } from '../../http/route.js';
import { hasRole } from '../../operators/operators.js';
import { isSequenceNumber, pageById } from '../../paging.js';
import { disclosure, form } from '../forms.js';
import { html, type Content } from '../html.js';
import { Page } from '../layout.js';
import { badge, code, link, minute, pager, second, serialLink, stack, table } from '../parts.js';
import { Redirect } from '../responses.js';

function targetOf({ action, target }: AuditView): Content {
  if (action.startsWith('certificate.')) return serialLink(target);
  if (action.startsWith('request.')) return link(`/requests/${encodeURIComponent(target)}`, code(target));
  return action === 'message.refused'
    ? link(`/transactions/${encodeURIComponent(target)}`, code(target))
    : target;
}

function detailsOf({ details }: AuditView): Content {
  const entries = Object.entries(isMapping(details) ? details : { details });
  const lines = entries.map(([name, value]) =>
    printable(`${name}: ${typeof value === 'string' ? value : JSON.stringify(value)}`),
  );
  return lines.length > 0 && disclosure('Show', stack(lines));
}

@Controller()
export class ActivityPages {
  constructor(
    private readonly deliveries: FailedDeliveries,
    private readonly audit: AuditTrail,
  ) {}

  @Route('GET /deliveries', 'auditor', { input: paging })
  async listDeliveries(@Who() caller: Caller, @Input() query: Of<typeof paging>): Promise<Page> {
    const page = await pageById(query, (stretch) => this.deliveries.list(stretch));
    const retry = ({ id }: DeliveryView): Content =>
      form(`/deliveries/${id}/retry`, caller, html`<button>Retry now</button>`);
    const deliveries = table(
      page.items,
      {
        Since: ({ createdAt }) => minute(createdAt),
        '*Delivery': ({ description, channel }) => stack([description, html`<small>${channel}</small>`]),
        '*Last error': ({ lastError }) => lastError,
        '#Attempts': ({ attempts }) => attempts,
        'Next attempt': ({ dueAt }) => second(dueAt) ?? badge('given up'),
        ...(hasRole(caller.operator, 'approver') && { Action: retry }),
      },
      'No delivery has failed.',
    );
    const lead =
      'Replies, notices and publications that could not be sent. Each is tried again for five days, and a revocation until it arrives.';
    return new Page('Failed deliveries', { section: 'Deliveries', lead }, [
      deliveries,
      pager('/deliveries', query, page),
    ]);
  }

  @Route('POST /deliveries/:id/retry', 'approver', { input: byId })
  async retry(@Who() { actor }: Caller, @Input() { id }: Of<typeof byId>): Promise<Redirect> {
    await this.deliveries.retry(actor, id);
    return new Redirect('/deliveries');
  }

  @Route('GET /audit', 'auditor', { input: paging })
  async listAudit(@Input() query: Of<typeof paging>): Promise<Page> {
    const page = await pageById(query, (stretch) => this.audit.list({}, stretch), isSequenceNumber);
    const records = table(
      page.items,
      {
        '#No.': ({ id }) => id,
        Time: ({ at }) => second(at),
        Action: ({ action }) => action,
        '*By': ({ actor }) => actor,
        '*Target': targetOf,
        '*Details': detailsOf,
      },
      'No records.',
    );
    const lead = html`Newest first. <code>enrollgate audit verify</code> checks that no record was changed.`;
    return new Page('Audit trail', { section: 'Audit', lead }, [records, pager('/audit', query, page)]);
  }
}
