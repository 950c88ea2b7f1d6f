// Loaded into a server with --import, it names each route that Fastify is given.
import { subscribe } from 'node:diagnostics_channel';

subscribe('fastify.initialization', ({ fastify }) =>
  fastify.addHook('onRoute', ({ method, url }) => console.error(`route ${method} ${url}`)),
);
