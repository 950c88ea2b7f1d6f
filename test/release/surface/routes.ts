interface Server {
  address(name: string): string;
}

interface Schema {
  type?: string | string[];
  enum?: unknown[];
  anyOf?: Schema[];
  items?: Schema;
  properties?: Record<string, Schema>;
}

interface Operation {
  description?: string;
  parameters: { name: string; schema: Schema }[];
  requestBody?: { content: Record<string, { schema?: Schema }> };
  responses: { 200: { content: Record<string, { schema?: Schema }> } };
}

/** What a stranger gets for a route such as `HTTP POST /cmp`, whose first word names the endpoint. */
export async function routeFact(server: Server, route: string) {
  const [endpoint, method, path] = route.split(' ');
  const url = server.address(endpoint) + path.replace(/:\w+|\*/g, 'default');
  const response = await fetch(url, { method, redirect: 'manual' });
  await response.arrayBuffer();
  const type = response.headers.get('content-type')?.split(';')[0] ?? 'nothing';
  return `${route} answers ${response.status} with ${type}`;
}

export const routeIn = (fact: string) => fact.split(' answers ')[0];

function schemaFacts(
  name: string,
  { type, enum: choices = [], anyOf = [], items, properties = {} }: Schema = {},
): string[] {
  return [
    ...(anyOf.length > 0
      ? anyOf.flatMap((schema) => schemaFacts(name, schema))
      : [type ?? 'any'].flat().map((one) => `${name} is ${one}`)),
    ...choices.map((choice) => `${name} can be ${choice}`),
    ...(items ? schemaFacts(`${name}[]`, items) : []),
    ...Object.entries(properties).flatMap(([field, schema]) => schemaFacts(`${name}.${field}`, schema)),
  ];
}

/** The roles, inputs and outputs that the admin API's own description states. */
export async function apiFacts(server: Server) {
  const response = await fetch(`${server.address('Console')}/api/openapi.json`);
  const { paths } = (await response.json()) as { paths: Record<string, Record<string, Operation>> };
  return Object.entries(paths).flatMap(([path, operations]) =>
    Object.entries(operations).flatMap(
      ([method, { description = '', parameters, requestBody, responses }]) => {
        const route = `${method.toUpperCase()} ${path}`;
        return [
          `${route} is for ${/role (\w+)/.exec(description)?.[1] ?? 'anyone'}`,
          ...parameters.flatMap(({ name, schema }) => schemaFacts(`${route} parameter ${name}`, schema)),
          ...Object.values(requestBody?.content ?? {}).flatMap(({ schema }) =>
            schemaFacts(`${route} body`, schema),
          ),
          ...Object.values(responses[200].content).flatMap(({ schema }) =>
            schemaFacts(`${route} answer`, schema),
          ),
        ];
      },
    ),
  );
}
