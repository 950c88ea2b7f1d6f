import { Injectable, type CallHandler, type ExecutionContext, type NestInterceptor } from '@nestjs/common';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { map, type Observable } from 'rxjs';
import { callerOf, type Caller } from '../http/access.js';
import { layout, Page } from './layout.js';

/** The answer to a form, so that loading the page again does not repeat the action. */
export class Redirect {
  constructor(readonly to: string) {}
}

export function renderPage(reply: FastifyReply, page: Page, caller: Caller | undefined): string {
  reply.code(page.options.status ?? 200).type('text/html; charset=utf-8');
  return layout(page, caller).source;
}

/** Lets a controller return a page or a redirect. */
@Injectable()
export class PageRenderer implements NestInterceptor {
  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    const request = context.switchToHttp().getRequest<FastifyRequest>();
    const reply = context.switchToHttp().getResponse<FastifyReply>();
    return next.handle().pipe(
      map((result: unknown) => {
        if (result instanceof Page) return renderPage(reply, result, callerOf(request));
        if (!(result instanceof Redirect)) return result;
        reply.code(303).header('location', result.to);
        return '';
      }),
    );
  }
}
