import type { Caller } from '../http/access.js';
import { html, type Content, type Html } from './html.js';

export const hidden = (name: string, value: string | number): Html =>
  html`<input type="hidden" name="${name}" value="${value}" />`;

/** The only way to a form that changes something, so that each carries the CSRF token. */
export const form = (action: string, { csrfToken }: Caller, content: Content): Html =>
  html`<form method="post" action="${action}">${hidden('csrf', csrfToken)}${content}</form>`;

interface FieldOptions {
  readonly value?: string | number;
  readonly hint?: string;
  readonly type?: 'text' | 'password' | 'search' | 'number';
  readonly autocomplete?: string;
  readonly isRequired?: boolean;
}

export function field(label: string, name: string, options: FieldOptions = {}): Html {
  const { value, hint, type = 'text', autocomplete = 'off', isRequired } = options;
  return html`<label
    >${label}
    <input
      type="${type}"
      name="${name}"
      value="${value}"
      placeholder="${hint}"
      autocomplete="${autocomplete}"
      spellcheck="false"
      ${isRequired && 'required'}
    />
  </label>`;
}

export const lines = (label: string, name: string, { value, hint }: FieldOptions): Html =>
  html`<label
    >${label}<textarea name="${name}" rows="2" placeholder="${hint}" spellcheck="false">${value}</textarea>
  </label>`;

/** An empty option stands for "any". */
function options(values: readonly string[], chosen?: string): Html[] {
  return values.map(
    (value) => html`<option value="${value}" ${value === chosen && 'selected'}>${value || 'any'}</option>`,
  );
}

export const choice = (label: string, name: string, values: readonly string[], chosen?: string): Html =>
  html`<label
    >${label}<select name="${name}">
      ${options(values, chosen)}
    </select></label
  >`;

export const checkbox = (label: string, name: string, value: string, isChecked = false): Html =>
  html`<label class="check"
    ><input type="checkbox" name="${name}" value="${value}" ${isChecked && 'checked'} />${label}</label
  >`;

/** Keeps what cannot be undone one deliberate step away. */
export const disclosure = (summary: string, content: Content): Html =>
  html`<details>
    <summary>${summary}</summary>
    ${content}
  </details>`;
