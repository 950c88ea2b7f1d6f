import { Controller, type StreamableFile } from '@nestjs/common';
import { csvDownload } from '../http/downloads.js';
import { holderFilter, holderQuery, reportQuery, type Of } from '../http/inputs.js';
import { Input, Route } from '../http/route.js';
import type { Paged } from '../paging.js';
import { holdersAsCsv, reportAsCsv } from '../report/csv.js';
import { Holders, type Holder } from '../report/holders.js';
import { Report, type MigrationReport } from '../report/report.js';
import { holder, pageOf, report } from './outputs.js';

@Controller()
export class ReportApi {
  constructor(
    private readonly report: Report,
    private readonly holders: Holders,
  ) {}

  @Route('GET /api/report', 'auditor', {
    summary: 'The migration report',
    input: reportQuery,
    output: report,
  })
  getReport(@Input() { days }: Of<typeof reportQuery>): Promise<MigrationReport> {
    return this.report.build(days);
  }

  @Route('GET /api/report.csv', 'auditor', {
    summary: 'The report, a row for each group and day',
    input: reportQuery,
    output: 'text/csv',
  })
  async exportReport(@Input() { days }: Of<typeof reportQuery>): Promise<StreamableFile> {
    return csvDownload('report', reportAsCsv(await this.report.build(days)));
  }

  @Route('GET /api/holders', 'auditor', {
    summary: 'List holders, the soonest to expire first',
    input: holderQuery,
    output: pageOf(holder),
  })
  listHolders(@Input() query: Of<typeof holderQuery>): Promise<Paged<Holder>> {
    return this.holders.page(query, query);
  }

  @Route('GET /api/holders.csv', 'auditor', {
    summary: 'Every holder that matches',
    input: holderFilter,
    output: 'text/csv',
  })
  async exportHolders(@Input() filter: Of<typeof holderFilter>): Promise<StreamableFile> {
    return csvDownload('holders', holdersAsCsv(await this.holders.all(filter)));
  }
}
