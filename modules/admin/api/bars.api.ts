import { Controller } from '@nestjs/common';
import { isBarId, KeyBars, type BarView } from '#enrollment/certificates/key-bars.js';
import { Who, type Caller } from '../http/access.js';
import { byId, paging, type Of } from '../http/inputs.js';
import { Input, Route } from '../http/route.js';
import { pageById, type Paged } from '../paging.js';
import { bar, pageOf } from './outputs.js';

@Controller()
export class BarsApi {
  constructor(private readonly bars: KeyBars) {}

  @Route('GET /api/bars', 'auditor', {
    summary: 'List the keys that are barred as compromised',
    input: paging,
    output: pageOf(bar),
  })
  listBars(@Input() query: Of<typeof paging>): Promise<Paged<BarView>> {
    return pageById(query, (page) => this.bars.list(page), isBarId);
  }

  @Route('POST /api/bars/:id/lift', 'admin', {
    summary: "Accept a key again, named by its bar's id or by the serial number of one of its certificates",
    input: byId,
    output: bar,
  })
  liftBar(@Who() { actor }: Caller, @Input() { id }: Of<typeof byId>): Promise<BarView> {
    return this.bars.lift(actor, id);
  }
}
