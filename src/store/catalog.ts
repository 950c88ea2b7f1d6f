import { Injectable } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import { Database } from './database.js';
import { SubscriptionRow } from './entities/deliveries.js';
import { InstallationRow } from './entities/installation.js';
import { GatewayCredentialRow, IssuerKeyRow, IssuerRow } from './entities/issuers.js';
import { ProfileRow, TrustAnchorRow } from './entities/policy.js';
import { isOutage } from './errors.js';
import { selectRows } from './rows.js';

const MAX_AGE_MS = 250;
/** How long a request waits for a database that neither answers nor fails. */
const PATIENCE_MS = 2000;

export interface Snapshot {
  readonly revision: number;
  readonly publicUrl: string | null;
  readonly issuers: readonly IssuerRow[];
  readonly keys: readonly IssuerKeyRow[];
  /** Oldest first, without the revoked. */
  readonly credentials: readonly GatewayCredentialRow[];
  readonly profiles: readonly ProfileRow[];
  readonly trustAnchors: readonly TrustAnchorRow[];
  readonly subscriptions: readonly SubscriptionRow[];
}

async function readSnapshot(manager: EntityManager): Promise<Snapshot> {
  const [installation] = await selectRows(manager, InstallationRow, '');
  return {
    revision: installation?.revision ?? 0,
    publicUrl: installation?.publicUrl ?? null,
    issuers: await selectRows(manager, IssuerRow, 'ORDER BY name'),
    keys: await selectRows(manager, IssuerKeyRow, 'ORDER BY generation'),
    credentials: await selectRows(
      manager,
      GatewayCredentialRow,
      'JOIN certificates ON certificates.id = certificate_id WHERE revoked_at IS NULL ORDER BY certificate_id',
    ),
    profiles: await selectRows(manager, ProfileRow, 'ORDER BY name'),
    trustAnchors: await selectRows(manager, TrustAnchorRow, 'ORDER BY name'),
    subscriptions: await selectRows(manager, SubscriptionRow, ''),
  };
}

/** The few rows that every request needs, kept in memory and checked against the database several times a second. */
@Injectable()
export class Catalog {
  private snapshot: Snapshot | undefined;
  private checkedAt = -Infinity;
  private checking: Promise<Snapshot> | undefined;

  constructor(private readonly database: Database) {}

  current(): Promise<Snapshot> {
    if (this.snapshot && performance.now() - this.checkedAt < MAX_AGE_MS)
      return Promise.resolve(this.snapshot);
    return (this.checking ??= this.check());
  }

  /** While the database is away the last snapshot serves, so that "try later" can still be signed. */
  async refresh(): Promise<Snapshot> {
    const { manager } = this.database;
    try {
      const [installation] = await selectRows(manager, InstallationRow, '');
      if (!this.snapshot || this.snapshot.revision !== installation?.revision) {
        const fresh = await manager.transaction('REPEATABLE READ', readSnapshot);
        if (!this.snapshot || fresh.revision > this.snapshot.revision) this.snapshot = fresh;
      }
    } catch (error) {
      if (!this.snapshot || !isOutage(error)) throw error;
    }
    this.checkedAt = performance.now();
    return this.snapshot;
  }

  /** A getter for something built from the catalog, which is built again only after a change. */
  derive<Derived>(build: (snapshot: Snapshot) => Derived): () => Promise<Derived> {
    let cached: { snapshot: Snapshot; value: Derived } | undefined;
    return async () => {
      const snapshot = await this.current();
      if (cached?.snapshot !== snapshot) cached = { snapshot, value: build(snapshot) };
      return cached.value;
    };
  }

  private check(): Promise<Snapshot> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => this.snapshot && resolve(this.snapshot), PATIENCE_MS);
      void this.refresh()
        .finally(() => {
          clearTimeout(timer);
          this.checking = undefined;
        })
        .then(resolve, reject);
    });
  }
}
