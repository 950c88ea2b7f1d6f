import { html } from '../html.js';
import { Page } from '../layout.js';
import { link, notice } from '../parts.js';

const TITLES: Partial<Record<number, string>> = {
  403: 'Not allowed',
  404: 'Not found',
  500: 'Something went wrong',
};

export function failurePage(status: number, message: string): Page {
  return new Page(TITLES[status] ?? 'Not done', { status }, [
    notice('bad', message),
    html`<p>Go back, or ${link('/', 'open the report')}.</p>`,
  ]);
}
