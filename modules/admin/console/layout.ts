import type { Caller } from '../http/access.js';
import { form } from './forms.js';
import { html, type Content, type Html } from './html.js';

const SECTIONS = {
  Report: '/',
  Approvals: '/approvals',
  Requests: '/requests',
  Certificates: '/certificates',
  Transactions: '/transactions',
  Tokens: '/tokens',
  Issuers: '/issuers',
  Profiles: '/profiles',
  Deliveries: '/deliveries',
  Audit: '/audit',
  Operators: '/operators',
};

interface PageOptions {
  readonly section?: keyof typeof SECTIONS;
  /** A sentence under the title. */
  readonly lead?: Content;
  /** Beside the title. */
  readonly tools?: Content;
  readonly status?: number;
}

export class Page {
  constructor(
    readonly title: string,
    readonly options: PageOptions,
    readonly body: Content,
  ) {}
}

const BRAND = html`<span class="brand"
  ><img src="/icon.svg" alt="" width="24" height="24" />Enrollgate</span
>`;

function sidebar(section: PageOptions['section'], caller: Caller): Html {
  const links = Object.entries(SECTIONS).map(
    ([name, path]) =>
      html`<a href="${path}" aria-current="${name === section ? 'page' : 'false'}">${name}</a>`,
  );
  return html`<a class="skip" href="#main">Skip to content</a>
    <aside>
      ${BRAND}
      <nav aria-label="Sections">${links}</nav>
      <div class="account">
        <a href="/account">${caller.operator.name}</a><small>${caller.operator.role}</small>
        ${form('/logout', caller, html`<button>Log out</button>`)}
      </div>
    </aside>`;
}

export function layout(
  { title, options: { section, lead, tools }, body }: Page,
  caller: Caller | undefined,
): Html {
  return html`<!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <title>${title} · Enrollgate</title>
        <link rel="stylesheet" href="/console.css" />
        <link rel="icon" href="/icon.svg" />
      </head>
      <body class="${caller ? 'inside' : 'outside'}">
        ${caller ? sidebar(section, caller) : BRAND}
        <main id="main" tabindex="-1">
          <header>
            <div>
              <h1>${title}</h1>
              ${lead ? html`<p>${lead}</p>` : ''}
            </div>
            <div class="row">${tools}</div>
          </header>
          ${body}
        </main>
      </body>
    </html>`;
}
