import { Controller } from '@nestjs/common';
import { Who, type Caller } from '../http/access.js';
import { byId, byName, newOperator, operatorChange, paging, type Of } from '../http/inputs.js';
import { Input, Route } from '../http/route.js';
import { ApiKeys, type ApiKeyView } from '../operators/api-keys.js';
import { Operators, type OperatorView, type OperatorWithPassword } from '../operators/operators.js';
import { pageOfAll, type Paged } from '../paging.js';
import { apiKey, operator, operatorWithPassword, pageOf } from './outputs.js';

@Controller()
export class OperatorsApi {
  constructor(
    private readonly operators: Operators,
    private readonly keys: ApiKeys,
  ) {}

  @Route('GET /api/me', 'auditor', { summary: 'The operator whom the key belongs to', output: operator })
  getCaller(@Who() caller: Caller): OperatorView {
    return caller.operator;
  }

  @Route('GET /api/operators', 'auditor', {
    summary: 'List operators',
    input: paging,
    output: pageOf(operator),
  })
  async listOperators(@Input() query: Of<typeof paging>): Promise<Paged<OperatorView>> {
    return pageOfAll(await this.operators.list(), query, ({ name }) => name);
  }

  @Route('POST /api/operators', 'admin', {
    summary: 'Create an operator, and show the password once',
    input: newOperator,
    output: operatorWithPassword,
  })
  createOperator(
    @Who() { actor }: Caller,
    @Input() { name, role }: Of<typeof newOperator>,
  ): Promise<OperatorWithPassword> {
    return this.operators.create(actor, name, role);
  }

  @Route('PATCH /api/operators/:name', 'admin', {
    summary: 'Change the role of an operator, or disable or enable one',
    input: operatorChange,
    output: operator,
  })
  changeOperator(
    @Who() { actor }: Caller,
    @Input() { name, ...wanted }: Of<typeof operatorChange>,
  ): Promise<OperatorView> {
    return this.operators.change(actor, name, wanted);
  }

  @Route('POST /api/operators/:name/reset-password', 'admin', {
    summary: "End an operator's sessions, and show a new password once",
    input: byName,
    output: operatorWithPassword,
  })
  resetPassword(
    @Who() { actor }: Caller,
    @Input() { name }: Of<typeof byName>,
  ): Promise<OperatorWithPassword> {
    return this.operators.resetPassword(actor, name);
  }

  @Route('GET /api/api-keys', 'auditor', {
    summary: 'List API keys, oldest first',
    input: paging,
    output: pageOf(apiKey),
  })
  async listApiKeys(@Input() query: Of<typeof paging>): Promise<Paged<ApiKeyView>> {
    return pageOfAll(await this.keys.list(), query, ({ id }) => id);
  }

  @Route('POST /api/api-keys/:id/withdraw', 'admin', {
    summary: 'Make an API key unusable',
    input: byId,
    output: apiKey,
  })
  withdrawApiKey(@Who() { actor }: Caller, @Input() { id }: Of<typeof byId>): Promise<ApiKeyView> {
    return this.keys.withdraw(actor, id);
  }
}
