import { Controller, Header, Req, Res } from '@nestjs/common';
import type { FastifyReply, FastifyRequest } from 'fastify';
import * as z from 'zod';
import { peerAddress } from '#runtime/listen.js';
import { sessionCookieName, sessionSecretOf, Who, type Caller } from '../../http/access.js';
import { text, type Of } from '../../http/inputs.js';
import { Input, Route } from '../../http/route.js';
import { Operators } from '../../operators/operators.js';
import { LoginThrottled, Sessions } from '../../operators/sessions.js';
import { ICON, STYLE } from '../assets.js';
import { field, hidden } from '../forms.js';
import { html, type Content } from '../html.js';
import { Page } from '../layout.js';
import { notice } from '../parts.js';
import { Redirect } from '../responses.js';

/** Only a path of this console: a browser takes `//host` and `/\host` for another site. */
const destination = z.object({ next: text.regex(/^\/(?![/\\])[!-~]*$/).catch('/') });
const credentials = destination.extend({ name: text.default(''), password: text.default('') });

function cookieOptions({ protocol }: FastifyRequest): object {
  return { path: '/', httpOnly: true, sameSite: 'strict', secure: protocol === 'https' };
}

function loginPage({ next, name }: { next: string; name?: string }, note: Content, status = 200): Page {
  return new Page('Log in', { status }, [
    note,
    html`<form method="post" action="/login">
      ${hidden('next', next)}
      ${field('Name', 'name', { value: name, autocomplete: 'username', isRequired: true })}
      ${field('Password', 'password', { type: 'password', autocomplete: 'current-password', isRequired: true })}
      <button class="primary">Log in</button>
    </form>`,
  ]);
}

/** All that the console serves without a session, and the ways in and out. */
@Controller()
export class LoginPages {
  constructor(
    private readonly sessions: Sessions,
    private readonly operators: Operators,
  ) {}

  @Route('GET /login', 'anyone', { input: destination })
  async show(@Input() input: Of<typeof destination>): Promise<Page> {
    const advice = html`There is no account yet. On the gateway's machine, run
      <code>enrollgate operators create NAME --role admin</code>`;
    return loginPage(input, !(await this.operators.exist()) && notice('waiting', advice));
  }

  @Route('POST /login', 'anyone', { input: credentials })
  async logIn(
    @Input() input: Of<typeof credentials>,
    @Req() request: FastifyRequest,
    @Res({ passthrough: true }) reply: FastifyReply,
  ): Promise<Page | Redirect> {
    try {
      const secret = await this.sessions.logIn(input.name, input.password, peerAddress(request.ip));
      if (!secret) return loginPage(input, notice('bad', 'The name or the password is wrong.'), 403);
      reply.setCookie(sessionCookieName(request), secret, cookieOptions(request));
      return new Redirect(input.next);
    } catch (error) {
      if (!(error instanceof LoginThrottled)) throw error;
      reply.header('retry-after', '60');
      return loginPage(input, notice('bad', error.message), 429);
    }
  }

  @Route('POST /logout', 'auditor')
  async logOut(
    @Who() { operator }: Caller,
    @Req() request: FastifyRequest,
    @Res({ passthrough: true }) reply: FastifyReply,
  ): Promise<Redirect> {
    await this.sessions.logOut(operator.name, sessionSecretOf(request));
    reply.clearCookie(sessionCookieName(request), cookieOptions(request));
    return new Redirect('/login');
  }

  @Route('GET /console.css', 'anyone')
  @Header('content-type', 'text/css; charset=utf-8')
  style(): string {
    return STYLE;
  }

  @Route('GET /icon.svg', 'anyone')
  @Header('content-type', 'image/svg+xml')
  icon(): string {
    return ICON;
  }
}
