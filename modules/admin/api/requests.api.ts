import { Controller } from '@nestjs/common';
import { Approvals } from '#enrollment/issuance/approvals.js';
import { Requests, type RequestView } from '#enrollment/requests.js';
import { Who, type Caller } from '../http/access.js';
import { approval, byId, rejection, requestQuery, type Of } from '../http/inputs.js';
import { Input, Route } from '../http/route.js';
import { pageById, type Paged } from '../paging.js';
import { pageOf, request, requestInFull } from './outputs.js';

@Controller()
export class RequestsApi {
  constructor(
    private readonly requests: Requests,
    private readonly approvals: Approvals,
  ) {}

  @Route('GET /api/requests', 'auditor', {
    summary: 'List requests, newest first',
    input: requestQuery,
    output: pageOf(request),
  })
  listRequests(@Input() query: Of<typeof requestQuery>): Promise<Paged<RequestView>> {
    return pageById(query, (page) => this.requests.list(query, page));
  }

  @Route('GET /api/requests/:id', 'auditor', {
    summary: 'What was asked, and what would be issued',
    input: byId,
    output: requestInFull,
  })
  getRequest(@Input() { id }: Of<typeof byId>): Promise<RequestView> {
    return this.requests.show(id);
  }

  @Route('POST /api/requests/:id/approve', 'approver', {
    summary: 'Approve a pending request, if need be under other names',
    input: approval,
    output: requestInFull,
  })
  async approveRequest(
    @Who() { actor }: Caller,
    @Input() { id, ...stated }: Of<typeof approval>,
  ): Promise<RequestView> {
    await this.approvals.approve(actor, id, stated);
    return this.requests.show(id);
  }

  @Route('POST /api/requests/:id/reject', 'approver', {
    summary: 'Reject a request that waits',
    input: rejection,
    output: requestInFull,
  })
  async rejectRequest(
    @Who() { actor }: Caller,
    @Input() { id, note }: Of<typeof rejection>,
  ): Promise<RequestView> {
    await this.approvals.reject(actor, id, note);
    return this.requests.show(id);
  }
}
