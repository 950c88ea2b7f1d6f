import { Controller } from '@nestjs/common';
import { Tokens, type CreatedToken, type TokenView } from '#enrollment/credentials/tokens.js';
import { Who, type Caller } from '../http/access.js';
import { byRef, newToken, paging, tokenOptionsOf, type Of } from '../http/inputs.js';
import { Input, Route } from '../http/route.js';
import { pageById, type Paged } from '../paging.js';
import { createdToken, pageOf, token } from './outputs.js';

@Controller()
export class TokensApi {
  constructor(private readonly tokens: Tokens) {}

  @Route('GET /api/tokens', 'auditor', {
    summary: 'List tokens, newest first',
    input: paging,
    output: pageOf(token),
  })
  listTokens(@Input() query: Of<typeof paging>): Promise<Paged<TokenView>> {
    return pageById(query, (page) => this.tokens.list(page));
  }

  @Route('POST /api/tokens', 'admin', {
    summary: 'Create a token, and show its secret once',
    input: newToken,
    output: createdToken,
  })
  createToken(@Who() { actor }: Caller, @Input() input: Of<typeof newToken>): Promise<CreatedToken> {
    return this.tokens.create(actor, tokenOptionsOf(input));
  }

  @Route('POST /api/tokens/:ref/withdraw', 'admin', {
    summary: 'Make a token unusable',
    input: byRef,
    output: token,
  })
  withdrawToken(@Who() { actor }: Caller, @Input() { ref }: Of<typeof byRef>): Promise<TokenView> {
    return this.tokens.withdraw(actor, ref);
  }
}
