import { createServer, type RequestListener, type Server } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { Injectable } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { Settings } from '#config/settings.js';
import { Registry } from '#dispatch/registry.js';
import type { Endpoint, Service } from '#dispatch/transport.js';
import { SECOND } from '#runtime/clock.js';
import { closeGracefully } from '#runtime/close-gracefully.js';
import { formatAddress, listen } from '#runtime/listen.js';
import { Log } from '#runtime/log.js';
import { TlsFiles } from '#runtime/tls.js';
import { Metrics } from './metrics.js';
import { adminSettings } from './settings.js';

const TIMEOUTS = { headersTimeout: 20 * SECOND, requestTimeout: 60 * SECOND };
const LOOPBACK = /^(127\.|::1$|localhost$)/;

/** The admin port: the console, the API and the metrics. */
@Injectable()
export class AdminServer implements Service {
  readonly name = 'admin';
  private server: Server | undefined;

  constructor(
    registry: Registry,
    private readonly modules: ModuleRef,
    private readonly metrics: Metrics,
    private readonly tls: TlsFiles,
    private readonly settings: Settings,
    private readonly log: Log,
  ) {
    registry.services.push(this);
  }

  async start(): Promise<Endpoint[]> {
    const { admin } = this.settings.of(adminSettings);
    await this.metrics.start();
    const { createApplication } = await import('./http/application.js'); // Commands never need it.
    const route = await createApplication(this.modules);
    const server = admin.tls ? await this.withTls(route) : createServer(TIMEOUTS, route);
    const port = await listen(server, admin.host, admin.port, 'admin.port');
    this.server = server;
    if (!admin.tls && !LOOPBACK.test(admin.host))
      this.log.warn(
        'the admin port is open to the network without TLS; set admin.tls, or put a TLS proxy before it',
      );
    return [
      { name: 'Console', address: `${admin.tls ? 'https' : 'http'}://${formatAddress(admin.host, port)}` },
    ];
  }

  async stop(): Promise<void> {
    if (this.server) await closeGracefully(this.server);
    this.server = undefined;
  }

  private async withTls(route: RequestListener): Promise<Server> {
    const server = createTlsServer({ ...TIMEOUTS, ...(await this.tls.identity('admin.tls')) }, route);
    this.tls.onReload((identity) => server.setSecureContext(identity));
    return server;
  }
}
