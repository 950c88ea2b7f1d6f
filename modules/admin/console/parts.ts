// The pieces that pages are made of.
import type { Paged } from '../paging.js';
import { address, html, type Content, type Html } from './html.js';

const TONES: Record<string, readonly string[]> = {
  good: ['active', 'issued', 'done', 'usable', 'valid', 'enabled'],
  waiting: ['pending', 'challenged', 'approved', 'unconfirmed', 'on-hold', 'unavailable', 'retrying'],
  bad: ['refused', 'revoked', 'invalid', 'given up', 'disabled'],
};

export function badge(status: string): Html {
  const tone = Object.keys(TONES).find((name) => TONES[name]?.includes(status));
  return html`<span class="badge ${tone}">${status}</span>`;
}

const NUMBERS = new Intl.NumberFormat('en');
export const number = (value: number): string => NUMBERS.format(value);

function timeTo(length: number): (time: Date | null) => Content {
  return (time) =>
    time &&
    html`<time title="${time.toISOString()}">${time.toISOString().slice(0, length).replace('T', ' ')}</time>`;
}

/** All in UTC. */
export const day = timeTo(10);
export const minute = timeTo(16);
export const second = timeTo(19);

export const link = (to: string, text: Content): Html => html`<a href="${to}">${text}</a>`;
export const button = (to: string, text: string): Html => html`<a class="button" href="${to}">${text}</a>`;
export const code = (text: string | null | undefined): Content => text && html`<code>${text}</code>`;
export const stack = (items: readonly Content[] = []): Content =>
  items.length > 0 && items.map((item) => html`<div>${item}</div>`);

export const notice = (tone: 'good' | 'waiting' | 'bad', text: Content): Html =>
  html`<p class="notice ${tone}" role="${tone === 'bad' ? 'alert' : 'status'}">${text}</p>`;

export const card = (title: string, content: Content): Html =>
  html`<section class="card">
    <h2>${title}</h2>
    ${content}
  </section>`;

export const columns = (...cards: Content[]): Html => html`<div class="columns">${cards}</div>`;

/** Leaves out those without a value. */
export function facts(
  entries: Readonly<Record<string, Content>> | readonly (readonly [string, Content])[],
): Html {
  const pairs: readonly (readonly [string, Content])[] = Array.isArray(entries)
    ? entries
    : Object.entries(entries);
  const rows = pairs
    .filter(([, value]) => value === 0 || value)
    .map(
      ([name, value]) =>
        html`<dt>${name}</dt>
          <dd>${value}</dd>`,
    );
  return html`<dl>${rows}</dl>`;
}

/** A heading that starts with `#` is that of a column of numbers; with `*`, of text that may be long. */
export function table<Row>(
  rows: readonly Row[],
  cells: Readonly<Record<string, (row: Row) => Content>>,
  whenEmpty: string,
): Html {
  if (rows.length === 0) return html`<p class="empty">${whenEmpty}</p>`;
  const kindOf = (heading: string): string =>
    heading.startsWith('#') ? 'number' : heading.startsWith('*') ? 'long' : '';
  const head = Object.keys(cells).map(
    (heading) => html`<th scope="col" class="${kindOf(heading)}">${heading.replace(/^[#*]/, '')}</th>`,
  );
  const cellsOf = (row: Row): Html[] =>
    Object.entries(cells).map(([heading, cell]) => html`<td class="${kindOf(heading)}">${cell(row)}</td>`);
  return html`<div class="table">
    <table>
      <thead>
        <tr>
          ${head}
        </tr>
      </thead>
      <tbody>
        ${rows.map(
          (row) =>
            html`<tr>
              ${cellsOf(row)}
            </tr>`,
        )}
      </tbody>
    </table>
  </div>`;
}

export function pager(path: string, query: Parameters<typeof address>[1], { next }: Paged<unknown>): Content {
  const first =
    query.cursor !== undefined && button(address(path, { ...query, cursor: undefined }), 'First page');
  const following = next && button(address(path, { ...query, cursor: next }), 'Next page');
  return (first || following) && html`<nav class="row" aria-label="Pages">${first}${following}</nav>`;
}

/** Links that each show the list for one value of a parameter. */
export function tabs(
  path: string,
  parameter: string,
  values: Readonly<Record<string, string | number | undefined>>,
  chosen: unknown,
): Html {
  const links = Object.entries(values).map(
    ([label, value]) =>
      html`<a href="${address(path, { [parameter]: value })}" aria-current="${String(value === chosen)}"
        >${label}</a
      >`,
  );
  return html`<nav class="tabs" aria-label="${parameter}">${links}</nav>`;
}

export const statusTabs = (path: string, statuses: readonly string[], chosen: string | undefined): Html =>
  tabs(
    path,
    'status',
    { all: undefined, ...Object.fromEntries(statuses.map((status) => [status, status])) },
    chosen,
  );

export const nameOf = ({ subject, names = [] }: { subject: string; names?: readonly string[] }): string =>
  subject || (names[0] ?? '(no name)');

export const certificateAddress = (serial: string, issuer?: string): string =>
  address(`/certificates/${encodeURIComponent(serial)}`, { issuer });

export const serialLink = (serial: string | null): Content =>
  serial && link(certificateAddress(serial), code(serial));

export const profileLink = (name: string | null): Content =>
  name && link(`/profiles/${encodeURIComponent(name)}`, name);

export const shownOnce = (what: string, entries: Readonly<Record<string, Content>>): Html =>
  html`<section class="card">
    ${notice('waiting', `Copy the ${what} now. It is not shown again.`)}${facts(entries)}
  </section>`;
