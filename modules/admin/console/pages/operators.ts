import { Controller } from '@nestjs/common';
import { ROLES } from '../../entities.js';
import { Who, type Caller } from '../../http/access.js';
import { byId, byName, newOperator, operatorChange, type Of } from '../../http/inputs.js';
import { Input, Route } from '../../http/route.js';
import { ApiKeys, type ApiKeyView } from '../../operators/api-keys.js';
import {
  hasRole,
  Operators,
  type OperatorView,
  type OperatorWithPassword,
} from '../../operators/operators.js';
import { choice, disclosure, field, form, hidden } from '../forms.js';
import { html, type Content, type Html } from '../html.js';
import { Page } from '../layout.js';
import { badge, button, card, code, day, minute, shownOnce, table } from '../parts.js';
import { Redirect } from '../responses.js';

function management({ name, role, disabled }: OperatorView, caller: Caller): Html {
  const action = (path: string, content: Content): Html =>
    form(`/operators/${path}`, caller, [hidden('name', name), content]);
  return disclosure(
    'Manage',
    html`<div class="row">
      ${action('change', [choice('Role', 'role', ROLES, role), html`<button>Set role</button>`])}
      ${action('reset-password', html`<button>Reset password</button>`)}
      ${action('change', [hidden('disabled', String(!disabled)), html`<button>${disabled ? 'Enable' : 'Disable'}</button>`])}
    </div>`,
  );
}

/** @param withdrawAt is missing where the caller may only look. */
export function keyTable(keys: readonly ApiKeyView[], caller: Caller, withdrawAt?: string): Html {
  const withdrawal = ({ id }: ApiKeyView): Html =>
    disclosure(
      'Withdraw',
      form(withdrawAt ?? '', caller, [
        hidden('id', id),
        html`<button class="danger">Withdraw for good</button>`,
      ]),
    );
  return table(
    keys,
    {
      '*Label': ({ label, id }) => label || code(id),
      Operator: ({ operator }) => operator,
      Created: ({ createdAt }) => day(createdAt),
      Expires: ({ expiresAt }) => day(expiresAt),
      ...(withdrawAt !== undefined && { Action: withdrawal }),
    },
    'No API keys.',
  );
}

function passwordPage(title: string, { name, role, password }: OperatorWithPassword): Page {
  const tools = button('/operators', 'All operators');
  return new Page(
    title,
    { section: 'Operators', tools },
    shownOnce('password', { Name: name, Role: role, Password: code(password) }),
  );
}

@Controller()
export class OperatorPages {
  constructor(
    private readonly operators: Operators,
    private readonly keys: ApiKeys,
  ) {}

  @Route('GET /operators', 'auditor')
  async list(@Who() caller: Caller): Promise<Page> {
    const isAdmin = hasRole(caller.operator, 'admin');
    const manage = (operator: OperatorView): Content =>
      operator.name !== caller.operator.name && management(operator, caller);
    const operators = table(
      await this.operators.list(),
      {
        Name: ({ name }) => name,
        Role: ({ role }) => role,
        Status: ({ disabled }) => badge(disabled ? 'disabled' : 'enabled'),
        'Last login': ({ lastLoginAt }) => minute(lastLoginAt) ?? 'never',
        ...(isAdmin && { '*Action': manage }),
      },
      'No operators.',
    );
    const creation = html`<div class="row">
      ${field('Name', 'name', { isRequired: true })}${choice('Role', 'role', ROLES)}
      <button class="primary">Create operator</button>
    </div>`;
    const lead =
      'An auditor reads. An approver also decides on requests and revokes. An admin does everything.';
    return new Page('Operators', { section: 'Operators', lead }, [
      operators,
      isAdmin && card('New operator', form('/operators', caller, creation)),
      card(
        'API keys',
        keyTable(await this.keys.list(), caller, isAdmin ? '/operators/withdraw-key' : undefined),
      ),
    ]);
  }

  @Route('POST /operators', 'admin', { input: newOperator })
  async create(@Who() { actor }: Caller, @Input() { name, role }: Of<typeof newOperator>): Promise<Page> {
    return passwordPage('Operator created', await this.operators.create(actor, name, role));
  }

  @Route('POST /operators/change', 'admin', { input: operatorChange })
  async change(
    @Who() { actor }: Caller,
    @Input() { name, ...wanted }: Of<typeof operatorChange>,
  ): Promise<Redirect> {
    await this.operators.change(actor, name, wanted);
    return new Redirect('/operators');
  }

  @Route('POST /operators/reset-password', 'admin', { input: byName })
  async resetPassword(@Who() { actor }: Caller, @Input() { name }: Of<typeof byName>): Promise<Page> {
    return passwordPage('Password reset', await this.operators.resetPassword(actor, name));
  }

  @Route('POST /operators/withdraw-key', 'admin', { input: byId })
  async withdrawKey(@Who() { actor }: Caller, @Input() { id }: Of<typeof byId>): Promise<Redirect> {
    await this.keys.withdraw(actor, id);
    return new Redirect('/operators');
  }
}
