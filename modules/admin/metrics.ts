import { Injectable } from '@nestjs/common';
import type { Gauge, Registry as MetricRegistry } from 'prom-client';
import { Registry } from '#dispatch/registry.js';
import { ExpiryWatch } from '#enrollment/expiry-watch.js';
import { Clock, SECOND } from '#runtime/clock.js';
import { Database } from '#store/database.js';
import { OPEN_STATUSES } from '#store/entities/requests.js';

const LATENCY_BUCKETS = [0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10];

type Sample = Record<string, string | number> & { value: number };

interface Reading {
  readonly name: string;
  readonly help: string;
  readonly labelNames: readonly string[];
  readonly read: () => Promise<Sample[]>;
}

/** Prometheus metrics. No label holds anything that a client can choose. */
@Injectable()
export class Metrics {
  private metrics: MetricRegistry | undefined;
  private gauges: { gauge: Gauge; read: Reading['read'] }[] = [];
  private databaseUp: Gauge | undefined;

  constructor(
    private readonly registry: Registry,
    private readonly database: Database,
    private readonly expiryWatch: ExpiryWatch,
    private readonly clock: Clock,
  ) {}

  /** Only a server counts, so that a command does not load the library. */
  async start(): Promise<void> {
    const client = await import('prom-client');
    this.metrics = new client.Registry();
    const registers = [this.metrics];
    client.collectDefaultMetrics({ register: this.metrics });
    const requests = new client.Counter({
      name: 'enrollgate_requests_total',
      help: 'Messages from clients that this process has answered.',
      labelNames: ['protocol', 'transport', 'outcome'],
      registers,
    });
    const latency = new client.Histogram({
      name: 'enrollgate_request_duration_seconds',
      help: 'From a message received to its reply encoded.',
      labelNames: ['protocol', 'transport'],
      buckets: LATENCY_BUCKETS,
      registers,
    });
    this.registry.observers.push(
      ({ arrival: { transport, isReplay }, protocol = 'unknown', reply, milliseconds }) => {
        if (isReplay) return;
        requests.inc({ protocol, transport, outcome: reply.status });
        latency.observe({ protocol, transport }, milliseconds / SECOND);
      },
    );
    this.databaseUp = new client.Gauge({
      name: 'enrollgate_database_up',
      help: '1 if the database answers.',
      registers,
    });
    this.gauges = this.readings().map(({ read, ...options }) => ({
      read,
      gauge: new client.Gauge({ ...options, registers }),
    }));
  }

  /** Without the database, what it would tell is left out and the rest still served. */
  async scrape(): Promise<{ mediaType: string; text: string }> {
    if (!this.metrics) throw new Error('Metrics are not started.');
    const isUp = await this.database.isReachable();
    const samples = isUp ? await Promise.all(this.gauges.map(({ read }) => read())) : [];
    this.databaseUp?.set(Number(isUp));
    this.gauges.forEach(({ gauge }, index) => {
      gauge.reset();
      for (const { value, ...labels } of samples[index] ?? []) gauge.set(labels, value);
    });
    return { mediaType: this.metrics.contentType, text: await this.metrics.metrics() };
  }

  private readings(): Reading[] {
    const query = (sql: string, ...parameters: unknown[]): Promise<Sample[]> =>
      this.database.manager.query(sql, parameters);
    const expiries = async (): Promise<{ kind: string; name: string; value: number }[]> =>
      (await this.expiryWatch.list()).map(({ kind, name, notAfter }) => ({
        kind,
        name,
        value: (notAfter.getTime() - this.clock.now().getTime()) / SECOND,
      }));
    const countOf = (status: string): string =>
      `SELECT '${status}' AS status, count(*) AS value FROM requests WHERE status = '${status}'`;
    return [
      {
        name: 'enrollgate_open_requests',
        help: 'Requests that wait for their sender (challenged), an operator (pending) or their issuer (approved).',
        labelNames: ['status'],
        read: () => query(OPEN_STATUSES.map(countOf).join(' UNION ALL ')),
      },
      {
        name: 'enrollgate_deliveries',
        help: 'Replies, notices and publications that are still owed.',
        labelNames: ['channel', 'state'],
        read: () =>
          query(`SELECT channel, count(*) AS value, CASE WHEN due_at IS NULL THEN 'given-up'
                 WHEN last_error IS NOT NULL THEN 'failing' ELSE 'queued' END AS state FROM deliveries GROUP BY 1, 3`),
      },
      {
        name: 'enrollgate_ca_expiry_seconds',
        help: "Time until the first certificate in the chain of the issuer's current key expires.",
        labelNames: ['issuer'],
        read: async () =>
          (await expiries()).flatMap(({ kind, name, value }) =>
            kind === 'ca' ? { issuer: name, value } : [],
          ),
      },
      {
        name: 'enrollgate_certificate_expiry_seconds',
        help: 'Time until a TLS certificate, an RA certificate or a trust anchor expires.',
        labelNames: ['kind', 'name'],
        read: async () => (await expiries()).filter(({ kind }) => kind !== 'ca'),
      },
      {
        name: 'enrollgate_clock_jump_seconds',
        help: 'How far a recent jump has put the clock ahead, or behind if negative.',
        labelNames: [],
        read: () => query('SELECT doubted_lead / 1000 AS value FROM clock'),
      },
      {
        name: 'enrollgate_crl_expiry_seconds',
        help: 'Time until the nextUpdate of the CRL of each CA key.',
        labelNames: ['issuer', 'generation'],
        read: () =>
          query(
            `SELECT issuer, generation, extract(epoch FROM next_update - $1)::float AS value
             FROM crls JOIN issuer_keys ON id = key_id WHERE next_update IS NOT NULL`,
            this.clock.now(),
          ),
      },
    ];
  }
}
