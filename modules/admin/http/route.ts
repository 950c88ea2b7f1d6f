// One decorator says all there is to say about a route. The guard, the validation and the OpenAPI document read it.
import {
  applyDecorators,
  createParamDecorator,
  HttpCode,
  RequestMapping,
  RequestMethod,
  SetMetadata,
  type ExecutionContext,
} from '@nestjs/common';
import type { FastifyRequest } from 'fastify';
import * as z from 'zod';
import { firstProblem } from '#config/values.js';
import { isMapping } from '#config/yaml-file.js';
import { printable } from '#pki/text.js';
import type { Role } from '../entities.js';
import { Failure } from './failure.js';

type Method = 'GET' | 'POST' | 'PUT' | 'PATCH';

export interface RouteOptions {
  /** The path's parameters together with the query of a GET, or the body of any other method. */
  readonly input?: z.ZodObject;
  /** These two are for the API's description. */
  readonly summary?: string;
  readonly output?: z.ZodType | 'text/csv';
}

export interface RouteInfo extends RouteOptions {
  readonly method: Method;
  readonly path: string;
  /** The least role that may use it. */
  readonly access: Role | 'anyone';
}

const ROUTE = Symbol('route');

export function Route(
  route: `${Method} /${string}`,
  access: RouteInfo['access'],
  options: RouteOptions = {},
): MethodDecorator {
  const [method, path] = route.split(' ') as [Method, string];
  return applyDecorators(
    RequestMapping({ method: RequestMethod[method], path }),
    HttpCode(200),
    SetMetadata(ROUTE, { method, path, access, ...options } satisfies RouteInfo),
  );
}

export const routeOf = (handler: object): RouteInfo | undefined =>
  Reflect.getMetadata(ROUTE, handler) as RouteInfo | undefined;

export function routesOf(controller: { prototype: object }): (RouteInfo & { name: string })[] {
  return Object.entries(Object.getOwnPropertyDescriptors(controller.prototype)).flatMap(
    ([name, { value }]) => {
      const route = routeOf(value as object);
      return route ? [{ ...route, name }] : [];
    },
  );
}

export const isApi = (path: string): boolean => /^\/(api|metrics)(\/|\?|$)/.test(path);

/** A form sends the fields that were left blank too. */
export function filledFields(fields: unknown): Record<string, unknown> {
  return Object.fromEntries(
    Object.entries(isMapping(fields) ? fields : {}).filter(
      ([name, value]) => value !== '' && name !== 'csrf',
    ),
  );
}

/** PostgreSQL's text cannot hold one. */
function refuseNul(_name: string, value: unknown): unknown {
  if (typeof value === 'string' && value.includes('\0'))
    throw new Failure(400, 'The request holds a NUL character.');
  return value;
}

export function parseInput<Schema extends z.ZodType>(schema: Schema, fields: unknown): z.output<Schema> {
  const { data, error } = schema.safeParse(fields, {
    error: ({ input }) => (input === undefined ? 'must be given' : undefined),
  });
  if (error) {
    const { path, problem } = firstProblem(error);
    throw new Failure(400, printable(`The field ${path} ${problem}.`));
  }
  JSON.stringify(fields, refuseNul);
  return data;
}

/** The route's input, checked against its schema. */
export const Input = createParamDecorator((_: unknown, context: ExecutionContext): unknown => {
  const { query, body = {}, params, headers } = context.switchToHttp().getRequest<FastifyRequest>();
  const { method, path = '', input = z.strictObject({}) } = routeOf(context.getHandler()) ?? {};
  const type = headers['content-type'];
  if (isApi(path) && method !== 'GET' && type !== undefined && !/^application\/json/i.test(type))
    throw new Failure(415, 'Send the body as JSON, with "Content-Type: application/json".');
  const sent = method === 'GET' ? query : body;
  if (typeof sent !== 'object' || sent === null || Array.isArray(sent))
    throw new Failure(400, 'The body must be a JSON object.');
  return parseInput(input, { ...(isApi(path) ? sent : filledFields({ ...sent })), ...(params as object) });
});
