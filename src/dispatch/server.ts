import { hasEnded, isYetToBegin, type Issuer } from '#issuers/issuer.js';
import { OperatorError } from '#runtime/operator-error.js';
import { Injectable } from '@nestjs/common';
import { GatewayKeys } from '#issuers/gateway-keys.js';
import { Issuers } from '#issuers/issuers.js';
import { Clock, HOUR, SECOND } from '#runtime/clock.js';
import { Log } from '#runtime/log.js';
import { Readiness } from '#runtime/readiness.js';
import { Scheduler } from '#runtime/scheduler.js';
import { Database } from '#store/database.js';
import { Registry } from './registry.js';
import type { Endpoint, Service } from './transport.js';

/** How long a shutdown waits for a database that is silent, locked or busy. */
const GRACE = 5 * SECOND;

/** Starts and stops everything that listens or runs in the background. */
@Injectable()
export class Server {
  private readonly started: Service[] = [];
  private isServing = false;

  constructor(
    private readonly registry: Registry,
    private readonly scheduler: Scheduler,
    private readonly database: Database,
    private readonly readiness: Readiness,
    issuers: Issuers,
    gatewayKeys: GatewayKeys,
    clock: Clock,
    log: Log,
  ) {
    const validIssuers = async (): Promise<Issuer[]> => {
      const now = clock.now();
      return (await issuers.list()).filter(
        ({ current }) => !hasEnded(current, now) && !isYetToBegin(current, now),
      );
    };
    readiness.add('issuers', async () => {
      if ((await validIssuers()).length === 0)
        throw new OperatorError(`No issuer's certificate is valid. Check the clock, and "issuers list".`);
    });
    // Ahead of need, so that "try later" can be signed when the database is away.
    scheduler.every(HOUR, 'responder certificates', async () => {
      for (const issuer of await validIssuers()) {
        await gatewayKeys.responder(issuer).catch((error: unknown) => {
          log.error('a responder certificate could not be made', error, { issuer: issuer.name });
        });
      }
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
    return this.isServing && (await this.readiness.isReady());
  }

  /** Background work ends last, since messages in flight may still depend on it. */
  async stop(): Promise<void> {
    this.isServing = false;
    const timer = setTimeout(() => this.database.hurry(), GRACE);
    try {
      await Promise.all(this.started.splice(0).map((service) => service.stop()));
      await this.scheduler.stop();
    } finally {
      clearTimeout(timer);
    }
  }
}
