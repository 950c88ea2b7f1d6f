import { createParamDecorator, Injectable, type CanActivate, type ExecutionContext } from '@nestjs/common';
import type { FastifyRequest } from 'fastify';
import { operatorOrigin } from '#enrollment/certificates/certificates.js';
import type { Origin } from '#enrollment/model.js';
import { secretsEqual } from '#pki/crypto/digest.js';
import { peerAddress } from '#runtime/listen.js';
import { ApiKeys } from '../operators/api-keys.js';
import { actorOf, hasRole, type OperatorView } from '../operators/operators.js';
import { Sessions } from '../operators/sessions.js';
import { Failure } from './failure.js';
import { isApi, routeOf } from './route.js';

/** Who is calling, as proven. */
export interface Caller {
  readonly operator: OperatorView;
  /** For the audit trail. */
  readonly actor: string;
  readonly origin: Origin;
  /** Empty for a caller with an API key. */
  readonly csrfToken: string;
}

const callers = new WeakMap<FastifyRequest, Caller>();

export const callerOf = (request: FastifyRequest): Caller | undefined => callers.get(request);

export const Who = createParamDecorator((_: unknown, context: ExecutionContext) =>
  callerOf(context.switchToHttp().getRequest<FastifyRequest>()),
);

/** Over TLS the prefix keeps a neighbouring host from planting the cookie. */
export const sessionCookieName = ({ protocol }: FastifyRequest): string =>
  protocol === 'https' ? '__Host-enrollgate' : 'enrollgate';

export const sessionSecretOf = (request: FastifyRequest): string =>
  request.cookies[sessionCookieName(request)] ?? '';

/** A browser says where a form came from. This also covers the login form, which has no session yet. */
function isFromElsewhere({ headers, host }: FastifyRequest): boolean {
  const { 'sec-fetch-site': site, origin } = headers;
  if (site !== undefined) return site !== 'same-origin';
  return origin !== undefined && origin.replace(/^https?:\/\//, '') !== host;
}

function hasCsrfToken({ body }: FastifyRequest, expected: string): boolean {
  const sent = typeof body === 'object' && body !== null && 'csrf' in body ? body.csrf : undefined;
  return typeof sent === 'string' && secretsEqual(Buffer.from(sent), Buffer.from(expected));
}

/** The API takes only keys and the console only sessions, so no other site can make a browser call the API. */
@Injectable()
export class AccessGuard implements CanActivate {
  constructor(
    private readonly keys: ApiKeys,
    private readonly sessions: Sessions,
  ) {}

  async canActivate(context: ExecutionContext): Promise<boolean> {
    const request = context.switchToHttp().getRequest<FastifyRequest>();
    const route = routeOf(context.getHandler());
    if (!route) return false;
    const isForm = !isApi(route.path) && route.method !== 'GET';
    if (isForm && isFromElsewhere(request)) throw new Failure(403, 'This form was sent from another site.');
    if (route.access === 'anyone') return true;

    const caller = isApi(route.path) ? await this.byKey(request) : await this.bySession(request);
    callers.set(request, caller);
    if (isForm && !hasCsrfToken(request, caller.csrfToken))
      throw new Failure(403, 'This form is not from the present session. Load its page again.');
    if (!hasRole(caller.operator, route.access))
      throw new Failure(403, `This needs the role ${route.access}, and yours is ${caller.operator.role}.`);
    return true;
  }

  private async byKey(request: FastifyRequest): Promise<Caller> {
    const [, key] = /^Bearer +(\S+)$/i.exec(request.headers.authorization ?? '') ?? [];
    if (!key) throw new Failure(401, 'Send an API key, as "Authorization: Bearer KEY".');
    const operator = await this.keys.authenticate(key);
    if (!operator) throw new Failure(401, 'The API key is unknown, expired or withdrawn.');
    return {
      operator,
      actor: actorOf(operator.name),
      origin: operatorOrigin('api', peerAddress(request.ip)),
      csrfToken: '',
    };
  }

  private async bySession(request: FastifyRequest): Promise<Caller> {
    const secret = sessionSecretOf(request);
    const operator = secret && (await this.sessions.authenticate(secret));
    if (!operator) throw new Failure(401, 'Log in first.');
    const origin = operatorOrigin('console', peerAddress(request.ip));
    return { operator, actor: actorOf(operator.name), origin, csrfToken: this.sessions.csrfTokenOf(secret) };
  }
}
