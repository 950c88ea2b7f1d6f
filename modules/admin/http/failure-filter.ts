import { Catch, type ArgumentsHost, type ExceptionFilter } from '@nestjs/common';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { Log } from '#runtime/log.js';
import { failurePage } from '../console/pages/failure.js';
import { renderPage } from '../console/responses.js';
import { callerOf } from './access.js';
import { asFailure, Failure } from './failure.js';
import { isApi } from './route.js';

/** Turns any error into JSON for the API, or into a page for the console. */
@Catch()
export class FailureFilter implements ExceptionFilter {
  constructor(private readonly log: Log) {}

  catch(error: unknown, host: ArgumentsHost): void {
    const request = host.switchToHttp().getRequest<FastifyRequest>();
    const reply = host.switchToHttp().getResponse<FastifyReply>();
    const known = asFailure(error);
    if (!known) this.log.error('an admin request failed', error, { route: request.routeOptions.url });
    const { status, message } = known ?? new Failure(500, 'The gateway failed. Its log has the cause.');
    if (isApi(request.url)) {
      if (status === 401) reply.header('www-authenticate', 'Bearer');
      void reply.code(status).type('application/json').send({ error: message });
    } else if (status === 401) {
      const back =
        request.method === 'GET' && request.url !== '/' ? `?next=${encodeURIComponent(request.url)}` : '';
      void reply.redirect(`/login${back}`, 303);
    } else {
      void reply.send(renderPage(reply, failurePage(status, message), callerOf(request)));
    }
  }
}
