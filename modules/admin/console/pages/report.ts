import { Controller, type StreamableFile } from '@nestjs/common';
import { csvDownload } from '../../http/downloads.js';
import { reportQuery, type Of } from '../../http/inputs.js';
import { Input, Route } from '../../http/route.js';
import { reportAsCsv } from '../../report/csv.js';
import {
  describeTightening,
  Report,
  TIGHTENING_SCOPE,
  type Group,
  type MigrationReport,
} from '../../report/report.js';
import { ANY_LEGACY, type Dimension } from '../../report/traits.js';
import { barChart, sparkline } from '../charts.js';
import { address, html, type Content, type Html } from '../html.js';
import { Page } from '../layout.js';
import { button, card, columns, day, link, minute, number, profileLink, table, tabs } from '../parts.js';

const LEGACY = `legacy:${ANY_LEGACY}`;
const PERIODS = { '7 days': 7, '30 days': 30, '90 days': 90, '1 year': 365 };
const COLOURS = ['blue', 'teal', 'amber', 'purple', 'pink', 'grey', 'pale'];

const tile = (to: string, label: string, value: number, note: Content): Html =>
  html`<a class="tile" href="${to}"
    ><span class="muted">${label}</span><strong>${number(value)}</strong><small>${note}</small></a
  >`;

function tiles({ total, groups, expiringBefore }: MigrationReport): Html {
  const legacy = groups.find(({ id }) => id === LEGACY);
  const change = (legacy?.holders ?? 0) - (legacy?.days[0]?.holders ?? 0);
  const trend =
    change === 0 ? 'as many as' : `${number(Math.abs(change))} ${change < 0 ? 'fewer' : 'more'} than`;
  return html`<div class="tiles">
    ${tile('/holders', 'Holders', total.holders, `with ${number(total.certificates)} active certificates`)}
    ${tile(address('/holders', { group: LEGACY }), 'Still on legacy features', legacy?.holders ?? 0, `${trend} on ${total.days[0]?.day ?? ''}`)}
    ${tile(address('/holders', { expiresBefore: expiringBefore }), 'Expiring soon', total.expiring, html`due before ${day(expiringBefore)}`)}
    ${tile('/requests?status=refused', 'Refused requests', total.refused, `of ${number(total.issued + total.refused)} in this period`)}
  </div>`;
}

function charts({ total, groups }: MigrationReport): Html {
  const days = total.days.map(({ day }) => day);
  const legacy = groups.find(({ id }) => id === LEGACY)?.days.map(({ holders }) => holders) ?? [];
  const modern = total.days.map(({ holders }, index) => holders - (legacy[index] ?? 0));
  const protocols = groups
    .filter(({ dimension, issued }) => dimension === 'protocol' && issued > 0)
    .map(({ label, days }, index) => ({
      label,
      colour: COLOURS[index] ?? 'grey',
      values: days.map(({ issued }) => issued),
    }));
  return columns(
    barChart('Holders', days, [
      { label: 'on legacy features', colour: 'amber', values: legacy },
      { label: 'modern', colour: 'pale', values: modern },
    ]),
    barChart('Requests a day', days, [
      ...protocols,
      { label: 'refused', colour: 'red', values: total.days.map(({ refused }) => refused) },
    ]),
  );
}

function breakdown(
  { groups, expiringBefore }: MigrationReport,
  dimension: Dimension,
  title: string,
  heading: string,
): Html {
  const rows = groups.filter((group) => group.dimension === dimension && group.id !== LEGACY);
  const cells = {
    [`*${heading}`]: ({ id, label }: Group) => link(address('/holders', { group: id }), label),
    '#Holders': ({ holders }: Group) => number(holders),
    Trend: ({ days }: Group) => sparkline(days.map(({ holders }) => holders)),
    '#Certificates': ({ certificates }: Group) => number(certificates),
    '#Expiring': ({ id, expiring }: Group) =>
      expiring > 0
        ? link(address('/holders', { group: id, expiresBefore: expiringBefore }), number(expiring))
        : 0,
    '#Issued': ({ issued }: Group) => number(issued),
    '#Refused': ({ refused }: Group) => number(refused),
    'Last request': ({ lastSeenAt }: Group) => minute(lastSeenAt),
  };
  const whenEmpty =
    dimension === 'legacy' ? 'No client has used a legacy feature.' : 'Nothing in this period.';
  return html`<div class="breakdown">${card(title, table(rows, cells, whenEmpty))}</div>`;
}

function tightenings(report: MigrationReport): Html {
  return card('If a profile were tightened', [
    table(
      report.tightenings,
      {
        Profile: ({ profile }) => profileLink(profile),
        '*Rule': describeTightening,
        '#Holders who would be refused': ({ holders, ...rule }) =>
          link(address('/holders', rule), number(holders)),
      },
      'No holder is known to need a weak algorithm or a short key.',
    ),
    html`<p class="muted">${TIGHTENING_SCOPE}</p>`,
  ]);
}

@Controller()
export class ReportPages {
  constructor(private readonly report: Report) {}

  @Route('GET /', 'auditor', { input: reportQuery })
  async show(@Input() { days }: Of<typeof reportQuery>): Promise<Page> {
    const report = await this.report.build(days);
    const tools = [tabs('/', 'days', PERIODS, days), button(address('/report.csv', { days }), 'Export CSV')];
    return new Page(
      'Migration report',
      { section: 'Report', lead: html`As of ${minute(report.at)} UTC`, tools },
      [
        tiles(report),
        charts(report),
        breakdown(report, 'legacy', 'Legacy features', 'Feature'),
        tightenings(report),
        breakdown(report, 'protocol', 'Protocols', 'Protocol and version'),
        breakdown(report, 'transport', 'Transports', 'Transport'),
        breakdown(report, 'key', 'Keys', 'Key'),
        breakdown(report, 'profile', 'Profiles', 'Profile'),
      ],
    );
  }

  @Route('GET /report.csv', 'auditor', { input: reportQuery })
  async export(@Input() { days }: Of<typeof reportQuery>): Promise<StreamableFile> {
    return csvDownload('report', reportAsCsv(await this.report.build(days)));
  }
}
