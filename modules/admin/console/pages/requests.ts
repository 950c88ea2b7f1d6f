import { Controller } from '@nestjs/common';
import { wholeNumber } from '#config/values.js';
import { Approvals } from '#enrollment/issuance/approvals.js';
import { Requests } from '#enrollment/requests.js';
import { REQUEST_STATUSES } from '#store/entities/requests.js';
import { Who, type Caller } from '../../http/access.js';
import { Failure } from '../../http/failure.js';
import { approval, byId, namesInLines, paging, rejection, requestQuery, type Of } from '../../http/inputs.js';
import { Input, Route } from '../../http/route.js';
import { hasRole } from '../../operators/operators.js';
import { pageById } from '../../paging.js';
import { Timelines } from '../../timeline/timelines.js';
import { html } from '../html.js';
import { Page } from '../layout.js';
import { badge, code, columns, nameOf, notice, pager, serialLink, statusTabs } from '../parts.js';
import { Redirect } from '../responses.js';
import { askedCard, decisionCards, rejectionForm, proofCard, requestTable } from './request-parts.js';
import { timelineCards } from './timeline-parts.js';

const approvalForm = approval.extend({ names: namesInLines.optional(), approvalsSeen: wholeNumber(0) });

@Controller()
export class RequestPages {
  constructor(
    private readonly requests: Requests,
    private readonly approvals: Approvals,
    private readonly timelines: Timelines,
  ) {}

  @Route('GET /approvals', 'auditor', { input: paging })
  async queue(@Input() query: Of<typeof paging>): Promise<Page> {
    const page = await pageById(query, (stretch) => this.requests.list({ status: 'pending' }, stretch));
    return new Page(
      'Approvals',
      { section: 'Approvals', lead: 'Requests that wait for an operator, newest first.' },
      [requestTable(page.items, 'Nothing waits for approval.'), pager('/approvals', query, page)],
    );
  }

  @Route('GET /requests', 'auditor', { input: requestQuery })
  async list(@Input() query: Of<typeof requestQuery>): Promise<Page> {
    const page = await pageById(query, (stretch) => this.requests.list(query, stretch));
    const tools = statusTabs('/requests', REQUEST_STATUSES, query.status);
    return new Page('Requests', { section: 'Requests', tools }, [
      requestTable(page.items, 'No requests.'),
      pager('/requests', query, page),
    ]);
  }

  @Route('GET /requests/:id', 'auditor', { input: byId })
  async show(@Who() caller: Caller, @Input() { id }: Of<typeof byId>): Promise<Page> {
    const request = await this.requests.show(id);
    const { status, message, serial } = request;
    const timeline = await this.timelines.find(request.exchangeId);
    const waits = status === 'pending' || status === 'challenged';
    const mayDecide = hasRole(caller.operator, 'approver');
    const lead = html`${badge(status)} Request ${code(request.id)}`;
    return new Page(nameOf(request), { section: status === 'pending' ? 'Approvals' : 'Requests', lead }, [
      status === 'refused' && notice('bad', message),
      status === 'approved' && notice('waiting', 'It is approved, and waits for its issuer.'),
      status === 'issued' && serial && notice('good', html`Certificate ${serialLink(serial)}`),
      columns(askedCard(request), proofCard(request)),
      waits && decisionCards(request, caller, mayDecide),
      status === 'approved' && mayDecide && rejectionForm(request, caller),
      timeline && timelineCards(timeline),
    ]);
  }

  @Route('POST /requests/:id/approve', 'approver', { input: approvalForm })
  async approve(
    @Who() { actor }: Caller,
    @Input() { id, approvalsSeen, digest, ...renaming }: Of<typeof approvalForm>,
  ): Promise<Redirect> {
    const request = await this.requests.show(id);
    // The first approver may have renamed it since this page was loaded.
    if (request.status === 'pending' && request.approvers.length !== approvalsSeen)
      throw new Failure(409, 'Someone has approved this request since you opened it. Look at it again.');
    // A form without a digest has shown by its count that it knows the present names.
    await this.approvals.approve(actor, id, { ...renaming, digest: digest ?? request.digest });
    return new Redirect(`/requests/${request.id}`);
  }

  @Route('POST /requests/:id/reject', 'approver', { input: rejection })
  async reject(@Who() { actor }: Caller, @Input() { id, note }: Of<typeof rejection>): Promise<Redirect> {
    return new Redirect(`/requests/${(await this.approvals.reject(actor, id, note)).id}`);
  }
}
