import { Controller } from '@nestjs/common';
import * as z from 'zod';
import { Who, type Caller } from '../../http/access.js';
import { Failure } from '../../http/failure.js';
import { byId, text, time, type Of } from '../../http/inputs.js';
import { Input, Route } from '../../http/route.js';
import { ApiKeys } from '../../operators/api-keys.js';
import { SHORTEST_PASSWORD } from '../../operators/passwords.js';
import { Sessions } from '../../operators/sessions.js';
import { field, form } from '../forms.js';
import { html, type Html } from '../html.js';
import { Page } from '../layout.js';
import { button, card, code, columns, minute, shownOnce } from '../parts.js';
import { Redirect } from '../responses.js';
import { keyTable } from './operators.js';

const passwordChange = z.strictObject({ present: text, wanted: text, again: text });
const newKey = z.strictObject({ label: text.optional(), expiresAt: time.optional() });

const passwordField = (label: string, name: string, autocomplete: string): Html =>
  field(label, name, { type: 'password', autocomplete, isRequired: true });

/** What every operator may do about their own account. */
@Controller()
export class AccountPages {
  constructor(
    private readonly sessions: Sessions,
    private readonly keys: ApiKeys,
  ) {}

  @Route('GET /account', 'auditor')
  async show(@Who() caller: Caller): Promise<Page> {
    const { name, role } = caller.operator;
    const password = form('/account/password', caller, [
      passwordField('Present password', 'present', 'current-password'),
      passwordField(`New password, of ${SHORTEST_PASSWORD} characters or more`, 'wanted', 'new-password'),
      passwordField('New password again', 'again', 'new-password'),
      html`<button class="primary">Change it and log out</button>`,
    ]);
    const key = form('/account/keys', caller, [
      html`<p>A key acts in your name and with your role.</p>`,
      field('Label', 'label', { hint: 'what it is for' }),
      field('Expires', 'expiresAt', { hint: '1y' }),
      html`<button class="primary">Create key</button>`,
    ]);
    return new Page('Your account', { lead: `${name}, with the role ${role}` }, [
      columns(card('Password', password), card('New API key', key)),
      card('Your API keys', keyTable(await this.keys.list(name), caller, '/account/withdraw-key')),
    ]);
  }

  @Route('POST /account/password', 'auditor', { input: passwordChange })
  async changePassword(
    @Who() { operator, origin }: Caller,
    @Input() { present, wanted, again }: Of<typeof passwordChange>,
  ): Promise<Redirect> {
    if (wanted !== again) throw new Failure(400, 'The two new passwords differ.');
    await this.sessions.changePassword(operator.name, present, wanted, origin.peer);
    return new Redirect('/login');
  }

  @Route('POST /account/keys', 'auditor', { input: newKey })
  async createKey(@Who() { actor, operator }: Caller, @Input() input: Of<typeof newKey>): Promise<Page> {
    const { key, label, expiresAt } = await this.keys.create(actor, operator.name, input);
    const tools = button('/account', 'Your account');
    return new Page(
      'API key created',
      { tools },
      shownOnce('key', { Label: label, Key: code(key), Expires: minute(expiresAt) }),
    );
  }

  @Route('POST /account/withdraw-key', 'auditor', { input: byId })
  async withdrawKey(@Who() { actor, operator }: Caller, @Input() { id }: Of<typeof byId>): Promise<Redirect> {
    await this.keys.withdraw(actor, id, operator.name);
    return new Redirect('/account');
  }
}
