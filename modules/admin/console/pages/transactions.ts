import { Controller } from '@nestjs/common';
import { byId, exchangeQuery, text, type Of } from '../../http/inputs.js';
import { Input, Route } from '../../http/route.js';
import { pageById } from '../../paging.js';
import { Timelines, type ExchangeView } from '../../timeline/timelines.js';
import { field } from '../forms.js';
import { html, type Html } from '../html.js';
import { Page } from '../layout.js';
import { badge, link, pager, second, statusTabs, table } from '../parts.js';
import { Redirect } from '../responses.js';
import { requestTable } from './request-parts.js';
import { timelineCards } from './timeline-parts.js';

const listQuery = exchangeQuery.extend({ id: text.optional() });

const addressOf = (id: string): string => `/transactions/${encodeURIComponent(id.trim())}`;

function exchangeTable(exchanges: readonly ExchangeView[]): Html {
  return table(
    exchanges,
    {
      Time: ({ id, at }) => link(addressOf(id), second(at)),
      Outcome: ({ status }) => badge(status),
      Protocol: ({ protocol }) => protocol ?? 'unknown',
      Transport: ({ transport }) => transport,
      From: ({ peer }) => peer,
      '*Summary': ({ summary }) => summary,
    },
    'No messages are kept.',
  );
}

@Controller()
export class TransactionPages {
  constructor(private readonly timelines: Timelines) {}

  @Route('GET /transactions', 'auditor', { input: listQuery })
  async list(@Input() query: Of<typeof listQuery>): Promise<Page | Redirect> {
    if (query.id) return new Redirect(addressOf(query.id));
    const page = await pageById(query, (stretch) => this.timelines.list(query, stretch));
    const tools = statusTabs('/transactions', exchangeQuery.shape.status.unwrap().options, query.status);
    const lead = 'Recent messages, also those that were refused before they became a request.';
    return new Page('Transactions', { section: 'Transactions', lead, tools }, [
      html`<form class="row" action="/transactions">
        ${field('Transaction', 'id', { type: 'search', hint: 'its id, as in the log' })}<button>Open</button>
      </form>`,
      exchangeTable(page.items),
      pager('/transactions', query, page),
    ]);
  }

  @Route('GET /transactions/:id', 'auditor', { input: byId })
  async show(@Input() { id }: Of<typeof byId>): Promise<Page> {
    const timeline = await this.timelines.get(id);
    return new Page('Transaction', { section: 'Transactions' }, [
      timeline.requests.length > 0 && requestTable(timeline.requests, ''),
      timelineCards(timeline),
    ]);
  }
}
