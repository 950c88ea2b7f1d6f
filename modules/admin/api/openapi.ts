import { Controller } from '@nestjs/common';
import * as z from 'zod';
import { MessageProfiles } from '#enrollment/profiles/message-profiles.js';
import { messageProfileName } from '#enrollment/profiles/profile.js';
import { Route, routesOf, type RouteInfo } from '../http/route.js';
import { API_CONTROLLERS } from './controllers.js';
import { error } from './outputs.js';

type JsonSchema = z.core.JSONSchema.JSONSchema;

const PARAMETER = /:(\w+)/g;

/** As input, where objects stay open: a later release may add fields to a response. */
function jsonSchemaOf(schema: z.ZodType, { names }: MessageProfiles): JsonSchema {
  const described = z.toJSONSchema(schema, {
    io: 'input',
    unrepresentable: 'any',
    override: ({ zodSchema, jsonSchema }) => {
      if (zodSchema === messageProfileName) jsonSchema.enum = names;
    },
  });
  delete described.$schema;
  return described;
}

const json = (schema: object): object => ({ 'application/json': { schema } });

function describeInput(
  { method, path, input = z.strictObject({}) }: RouteInfo,
  messageProfiles: MessageProfiles,
): object {
  const inPath = [...path.matchAll(PARAMETER)].map(([, name]) => name);
  const { properties = {}, required = [], ...rest } = jsonSchemaOf(input, messageProfiles);
  const fields = Object.entries(properties);
  const parameters = fields
    .filter(([name]) => method === 'GET' || inPath.includes(name))
    .map(([name, schema]) => ({
      name,
      in: inPath.includes(name) ? 'path' : 'query',
      required: required.includes(name),
      schema,
    }));
  const inBody = fields.filter(([name]) => method !== 'GET' && !inPath.includes(name));
  if (inBody.length === 0) return { parameters };
  const needed = required.filter((name) => !inPath.includes(name));
  const content = json({ ...rest, properties: Object.fromEntries(inBody), required: needed });
  return { parameters, requestBody: { required: needed.length > 0, content } };
}

function describeOperation(route: RouteInfo & { name: string }, messageProfiles: MessageProfiles): object {
  const { name, path, summary, access, output = z.object({}) } = route;
  const content = typeof output === 'string' ? { [output]: {} } : json(jsonSchemaOf(output, messageProfiles));
  return {
    operationId: name,
    tags: [path.split(/[/.]/)[2]],
    summary,
    ...(access === 'anyone' ? { security: [] } : { description: `Needs at least the role ${access}.` }),
    ...describeInput(route, messageProfiles),
    responses: {
      200: { description: 'Done.', content },
      default: { $ref: '#/components/responses/failure' },
    },
  };
}

@Controller()
export class OpenApiController {
  private document: object | undefined;

  constructor(private readonly messageProfiles: MessageProfiles) {}

  @Route('GET /api/openapi.json', 'anyone', { summary: 'This document' })
  describeApi(): object {
    return (this.document ??= this.build());
  }

  private build(): object {
    const paths: Record<string, Record<string, object>> = {};
    for (const route of [...API_CONTROLLERS, OpenApiController].flatMap(routesOf))
      (paths[route.path.replace(PARAMETER, '{$1}')] ??= {})[route.method.toLowerCase()] = describeOperation(
        route,
        this.messageProfiles,
      );
    return {
      openapi: '3.1.0',
      info: { title: 'Enrollgate admin API', version: '1' },
      security: [{ apiKey: [] }],
      paths,
      components: {
        securitySchemes: { apiKey: { type: 'http', scheme: 'bearer' } },
        responses: {
          failure: {
            description: 'Not done, and why.',
            content: json(jsonSchemaOf(error, this.messageProfiles)),
          },
        },
      },
    };
  }
}
