import type { RequestListener } from 'node:http';
import { fastifyCookie } from '@fastify/cookie';
import { Module, type Provider, type Type } from '@nestjs/common';
import { APP_FILTER, APP_GUARD, APP_INTERCEPTOR, NestFactory, type ModuleRef } from '@nestjs/core';
import { FastifyAdapter, type NestFastifyApplication } from '@nestjs/platform-fastify';
import { Settings } from '#config/settings.js';
import { cleanForwardedFor } from '#runtime/forwarded-for.js';
import { API_CONTROLLERS } from '../api/controllers.js';
import { OpenApiController } from '../api/openapi.js';
import { CONSOLE_CONTROLLERS } from '../console/controllers.js';
import { PageRenderer } from '../console/responses.js';
import { AccessGuard } from './access.js';
import { FailureFilter } from './failure-filter.js';
import { MetricsController } from './metrics.controller.js';

export const CONTROLLERS: Type[] = [
  ...API_CONTROLLERS,
  OpenApiController,
  MetricsController,
  ...CONSOLE_CONTROLLERS,
];

/** The console has no script at all, so none may run. */
const HEADERS = {
  'content-security-policy':
    "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'same-origin',
  'cross-origin-opener-policy': 'same-origin',
  'cross-origin-resource-policy': 'same-origin',
  'cache-control': 'no-store',
};

@Module({})
class AdminHttpModule {}

/** The gateway's own instances of whatever these classes inject. */
function borrowServices(gateway: ModuleRef, consumers: readonly Type[]): Provider[] {
  const wanted = consumers.flatMap(
    (consumer) => (Reflect.getMetadata('design:paramtypes', consumer) ?? []) as Type[],
  );
  return [...new Set(wanted)].map((type) => ({
    provide: type,
    useValue: gateway.get<unknown>(type, { strict: false }),
  }));
}

/** An application of its own, because the gateway's has no HTTP layer: commands open it too. */
export async function createApplication(gateway: ModuleRef): Promise<RequestListener> {
  const { trustedProxies } = gateway.get(Settings, { strict: false }).values.http;
  const adapter = new FastifyAdapter({
    bodyLimit: 256 * 1024,
    trustProxy: trustedProxies.length > 0 && trustedProxies,
    routerOptions: { maxParamLength: 2000, ignoreTrailingSlash: true },
  });
  const providers = [
    ...borrowServices(gateway, [...CONTROLLERS, AccessGuard, FailureFilter]),
    { provide: APP_GUARD, useClass: AccessGuard },
    { provide: APP_FILTER, useClass: FailureFilter },
    { provide: APP_INTERCEPTOR, useClass: PageRenderer },
  ];
  const root = { module: AdminHttpModule, controllers: CONTROLLERS, providers };
  const application = await NestFactory.create<NestFastifyApplication>(root, adapter, {
    logger: false,
    abortOnError: false,
  });
  await application.register(fastifyCookie);
  await application.init();
  const fastify = adapter.getInstance();
  await fastify.ready();
  return (request, response) => {
    for (const [name, value] of Object.entries(HEADERS)) response.setHeader(name, value);
    cleanForwardedFor(request);
    fastify.routing(request, response);
  };
}
