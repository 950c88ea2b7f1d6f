import { Injectable } from '@nestjs/common';
import { GatewayKeys } from '#issuers/gateway-keys.js';
import { Issuers } from '#issuers/issuers.js';
import { HOUR } from '#runtime/clock.js';
import { Scheduler } from '#runtime/scheduler.js';
import { Database } from '#store/database.js';
import { Registry } from './registry.js';
import type { Endpoint, Service } from './transport.js';

/** Starts and stops everything that listens or runs in the background. */
@Injectable()
export class Server {
  private readonly started: Service[] = [];
  private isServing = false;

  constructor(
    private readonly registry: Registry,
    private readonly scheduler: Scheduler,
    private readonly database: Database,
    issuers: Issuers,
    gatewayKeys: GatewayKeys,
  ) {
    // Ahead of need, so that "try later" can be signed when the database is away.
    scheduler.every(HOUR, 'responder certificates', async () => {
      await Promise.all((await issuers.list()).map((issuer) => gatewayKeys.responder(issuer)));
    });
  }

  async start(): Promise<Endpoint[]> {
    const endpoints: Endpoint[] = [];
    for (const service of [...this.registry.transports, ...this.registry.services]) {
      this.started.push(service);
      endpoints.push(...(await service.start()));
    }
    this.scheduler.start();
    this.isServing = true;
    return endpoints;
  }

  async isReady(): Promise<boolean> {
    return this.isServing && (await this.database.isReachable());
  }

  /** Background work ends last, since messages in flight may still depend on it. */
  async stop(): Promise<void> {
    this.isServing = false;
    await Promise.all(this.started.splice(0).map((service) => service.stop()));
    await this.scheduler.stop();
  }
}
