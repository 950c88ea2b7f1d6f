import { createServer, type RequestListener, type Server } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { Injectable } from '@nestjs/common';
import { Settings } from '#config/settings.js';
import type { Reply } from '#dispatch/protocol.js';
import { Registry } from '#dispatch/registry.js';
import type { Endpoint, Transport } from '#dispatch/transport.js';
import { Installation } from '#enrollment/installation.js';
import { SECOND } from '#runtime/clock.js';
import { closeGracefully } from '#runtime/close-gracefully.js';
import { cleanForwardedFor } from '#runtime/forwarded-for.js';
import { formatAddress, listen } from '#runtime/listen.js';
import { TlsFiles } from '#runtime/tls.js';
import { pushMessage } from './push.js';
import { Routes } from './routes.js';
import { httpSettings } from './settings.js';

const TIMEOUTS = {
  headersTimeout: 20 * SECOND,
  requestTimeout: 60 * SECOND,
  connectionsCheckingInterval: 5 * SECOND,
};
const KEEP_ALIVE = 65 * SECOND;
const MAX_CONNECTIONS = 10_000;

/** HTTP and HTTPS (RFC 6712, RFC 5273 §4). Its routes come from the registry, so it uses Fastify without controllers. */
@Injectable()
export class HttpTransport implements Transport {
  readonly name = 'http';
  readonly schemes = ['http:', 'https:'];
  private readonly servers: Server[] = [];

  constructor(
    registry: Registry,
    private readonly routes: Routes,
    private readonly installation: Installation,
    private readonly tls: TlsFiles,
    private readonly settings: Settings,
  ) {
    registry.transports.push(this);
  }

  async start(): Promise<Endpoint[]> {
    const { host, http } = this.settings.values;
    const { https } = this.settings.of(httpSettings);
    const { fastify } = await import('fastify'); // Commands load this module too, and never start it.
    const app = fastify({
      trustProxy: http.trustedProxies.length > 0 && http.trustedProxies,
      routerOptions: { ignoreTrailingSlash: true },
    });
    this.routes.addTo(app);
    await app.ready();
    const route: RequestListener = (request, response) => {
      cleanForwardedFor(request);
      app.routing(request, response);
    };

    const port = await this.open(createServer(TIMEOUTS, route), http.port, 'http.port');
    await this.installation.announce(port);
    const endpoints = [{ name: 'HTTP', address: `http://${formatAddress(host, port)}` }];
    if (https.port !== undefined) {
      const server = createTlsServer(
        {
          ...TIMEOUTS,
          handshakeTimeout: TIMEOUTS.headersTimeout,
          ...(await this.tls.identity('https.port')),
        },
        route,
      );
      this.tls.onReload((identity) => server.setSecureContext(identity));
      endpoints.push({
        name: 'HTTPS',
        address: `https://${formatAddress(host, await this.open(server, https.port, 'https.port'))}`,
      });
    }
    return endpoints;
  }

  async stop(): Promise<void> {
    await Promise.all(this.servers.splice(0).map(closeGracefully));
  }

  send(address: URL, message: Reply): Promise<void> {
    return pushMessage(address, message);
  }

  private async open(server: Server, port: number, setting: string): Promise<number> {
    server.keepAliveTimeout = KEEP_ALIVE;
    server.maxConnections = MAX_CONNECTIONS;
    // Simple clients close their side once they have sent. Node has no documented option to still answer them.
    Object.assign(server, { httpAllowHalfOpen: true });
    const bound = await listen(server, this.settings.values.host, port, setting);
    this.servers.push(server);
    return bound;
  }
}
