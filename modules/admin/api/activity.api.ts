import { Controller } from '@nestjs/common';
import { AuditTrail, type AuditView } from '#store/audit-trail.js';
import { FailedDeliveries, type DeliveryView } from '../deliveries.js';
import { Who, type Caller } from '../http/access.js';
import { byId, exchangeQuery, paging, type Of } from '../http/inputs.js';
import { Input, Route } from '../http/route.js';
import { isSequenceNumber, pageById, type Paged } from '../paging.js';
import { Timelines, type ExchangeView, type Timeline } from '../timeline/timelines.js';
import { auditRecord, delivery, exchange, pageOf, timeline } from './outputs.js';

@Controller()
export class ActivityApi {
  constructor(
    private readonly timelines: Timelines,
    private readonly deliveries: FailedDeliveries,
    private readonly audit: AuditTrail,
  ) {}

  @Route('GET /api/exchanges', 'auditor', {
    summary: 'List recent messages, newest first',
    input: exchangeQuery,
    output: pageOf(exchange),
  })
  listExchanges(@Input() query: Of<typeof exchangeQuery>): Promise<Paged<ExchangeView>> {
    return pageById(query, (page) => this.timelines.list(query, page));
  }

  @Route('GET /api/transactions/:id', 'auditor', {
    summary: "A transaction's decoded messages, by its id or that of an exchange",
    input: byId,
    output: timeline,
  })
  getTransaction(@Input() { id }: Of<typeof byId>): Promise<Timeline> {
    return this.timelines.get(id);
  }

  @Route('GET /api/deliveries', 'auditor', {
    summary: 'List failed deliveries, newest first',
    input: paging,
    output: pageOf(delivery),
  })
  listDeliveries(@Input() query: Of<typeof paging>): Promise<Paged<DeliveryView>> {
    return pageById(query, (page) => this.deliveries.list(page));
  }

  @Route('POST /api/deliveries/:id/retry', 'approver', {
    summary: 'Try a delivery again at once',
    input: byId,
    output: delivery,
  })
  retryDelivery(@Who() { actor }: Caller, @Input() { id }: Of<typeof byId>): Promise<DeliveryView> {
    return this.deliveries.retry(actor, id);
  }

  @Route('GET /api/audit', 'auditor', {
    summary: 'List audit records, newest first',
    input: paging,
    output: pageOf(auditRecord),
  })
  listAuditRecords(@Input() query: Of<typeof paging>): Promise<Paged<AuditView>> {
    return pageById(query, (page) => this.audit.list({}, page), isSequenceNumber);
  }
}
