import { ClockWatch } from '#store/clock-watch.js';
import { Injectable } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import { Settings } from '#config/settings.js';
import * as der from '#pki/asn1/der.js';
import type { Signer } from '#pki/crypto/signature.js';
import { buildCrl } from '#pki/x509/crl-builder.js';
import { authorityKeyIdentifier, extension } from '#pki/x509/extension-builder.js';
import { ExtensionId } from '#pki/x509/extensions.js';
import { comparableName } from '#pki/x509/name.js';
import { Clock, earliest, isInFuture, later, latest, MINUTE, SECOND } from '#runtime/clock.js';
import { Scheduler } from '#runtime/scheduler.js';
import { AdvisoryLock } from '#store/advisory-locks.js';
import { Database } from '#store/database.js';
import { CrlRow } from '#store/entities/issuers.js';
import { Outbox } from '#store/outbox.js';
import { encodeEntries, revocationDate } from './crl-entries.js';
import { isYetToBegin, type CaKey } from './issuer.js';
import { Issuers } from './issuers.js';

const STATES = `SELECT id, number, revocation_changes AS changes, covered_changes AS "coveredChanges",
  this_update AS "thisUpdate", this_update + (next_update - this_update) / 2 AS "renewAt"
  FROM crls JOIN issuer_keys ON id = key_id`;

/** A key, and how its last CRL stands. */
interface CrlState {
  readonly id: string;
  readonly key: CaKey;
  readonly number: string;
  readonly changes: number;
  readonly coveredChanges: number;
  readonly thisUpdate: Date | null;
  readonly renewAt: Date | null;
}

/** The keys of one issuer name. */
type Scope = readonly CrlState[];

const scopeName = ({ certificate }: CaKey): string => comparableName(certificate.subject);
const changesIn = (scope: Scope): number => scope.reduce((sum, { changes }) => sum + changes, 0);

/** Keeps one current CRL for every CA key, complete for the key's name (RFC 5280 §5). */
@Injectable()
export class Crls {
  private readonly renewing = new Map<string, Promise<void>>();
  private readonly signedAt = new Map<string, number>();

  constructor(
    private readonly database: Database,
    private readonly issuers: Issuers,
    private readonly outbox: Outbox,
    private readonly settings: Settings,
    private readonly clock: Clock,
    private readonly clockWatch: ClockWatch,
    scheduler: Scheduler,
  ) {
    scheduler.every(SECOND, 'CRLs', () => this.renewDue());
  }

  /** Renewed first if it is due. Undefined only for a foreign key whose CRL has not been stored. */
  async current(key: CaKey): Promise<Buffer | undefined> {
    const { manager } = this.database;
    const stored = async (): Promise<Buffer | undefined> =>
      (await manager.findOneBy(CrlRow, { keyId: key.id }))?.der ?? undefined;
    try {
      if (this.dueIn(await this.scopeOf(manager, key)).some(({ id }) => id === key.id)) {
        // A renewal under way may have begun before the caller's revocation.
        await this.renewing.get(key.id);
        await this.renew(key, '');
      }
    } catch (error) {
      // While the key is out of reach, the last CRL is better than none. The background task logs the cause.
      if (!(await stored())) throw error;
    }
    return stored();
  }

  /** One key that fails does not fail the others. */
  async renewDue(): Promise<void> {
    const scopes = await this.readScopes(this.database.manager);
    const due = [...scopes.values()].flatMap((scope) =>
      this.dueIn(scope).filter(
        (state) => state.coveredChanges !== changesIn(scope) || !this.isJustSigned(state),
      ),
    );
    const results = await Promise.allSettled(due.map(({ key }) => this.renew(key, 'SKIP LOCKED')));
    const failure = results.find((result) => result.status === 'rejected');
    if (failure) throw failure.reason;
  }

  /** Two instances whose clocks disagree each find the other's CRL out of date. */
  private isJustSigned({ id }: CrlState): boolean {
    return Math.abs(this.clock.elapsed() - (this.signedAt.get(id) ?? -Infinity)) < MINUTE;
  }

  /** A clock that says that the CA has not begun is behind, and must not replace a good CRL by an expired one. */
  private presentFor({ key, thisUpdate }: CrlState): Date {
    const now = this.clock.now();
    return isYetToBegin(key, now) ? (thisUpdate ?? key.certificate.notBefore) : now;
  }

  /** The database says which keys there are, since the catalog may not know the newest yet. */
  private async readScopes(manager: EntityManager): Promise<Map<string, Scope>> {
    const scopes = new Map<string, Scope>();
    for (const row of await manager.query<Omit<CrlState, 'key'>[]>(STATES)) {
      const key = await this.issuers.key(row.id);
      const name = scopeName(key);
      scopes.set(name, [...(scopes.get(name) ?? []), { ...row, key }]);
    }
    return scopes;
  }

  private async scopeOf(manager: EntityManager, key: CaKey): Promise<Scope> {
    return (await this.readScopes(manager)).get(scopeName(key)) ?? [];
  }

  /** Behind a revocation under any key of the name, past the middle of its life, or not yet valid. */
  private dueIn(scope: Scope): CrlState[] {
    const changes = changesIn(scope);
    return scope.filter((state) => {
      const { key, coveredChanges, thisUpdate, renewAt } = state;
      const now = this.presentFor(state);
      const isCurrent = thisUpdate && renewAt && !isInFuture(thisUpdate, now) && now < renewAt;
      return key.signer && (coveredChanges !== changes || !isCurrent);
    });
  }

  /** Callers share one renewal, so that a crowd of them takes one connection. */
  private renew(key: CaKey, whenLocked: '' | 'SKIP LOCKED'): Promise<void> {
    const { id } = key;
    const renewal =
      this.renewing.get(id) ?? this.claimAndIssue(key, whenLocked).finally(() => this.renewing.delete(id));
    this.renewing.set(id, renewal);
    return renewal;
  }

  private async claimAndIssue(key: CaKey, whenLocked: '' | 'SKIP LOCKED'): Promise<void> {
    const { certain } = await this.clockWatch.time();
    await this.database.manager.transaction(async (manager) => {
      const claim = `SELECT FROM crls WHERE key_id = $1 FOR UPDATE ${whenLocked}`;
      if ((await manager.query<unknown[]>(claim, [key.id])).length === 0) return;
      // The keys of a name take turns, because they share one sequence of numbers.
      await manager.query('SELECT pg_advisory_xact_lock($1, hashtext($2))', [
        AdvisoryLock.crlScope,
        scopeName(key),
      ]);
      // The changes are counted before the entries are read: one in between is listed early, never lost.
      const scope = await this.scopeOf(manager, key);
      const due = this.dueIn(scope).find(({ id }) => id === key.id);
      // The clock may have been set back while this waited for its turn.
      if (due?.key.signer)
        await this.issue(manager, due, due.key.signer, scope, earliest(certain, this.clock.now()));
    });
  }

  /**
   * RFC 5280 §3.3: an entry stays until it has been on one CRL issued after its certificate expired.
   * A CRL from a clock that was ahead, or may be, does not count as that one.
   */
  private oldestListedExpiry({ thisUpdate }: CrlState, certain: Date): Date {
    if (!thisUpdate) return new Date(0);
    return isInFuture(thisUpdate, certain)
      ? later(certain, -this.settings.values.crl.validity)
      : earliest(thisUpdate, certain);
  }

  private async issue(
    manager: EntityManager,
    last: CrlState,
    signer: Signer,
    scope: Scope,
    certain: Date,
  ): Promise<void> {
    const { key } = last;
    const keys = scope.map((state) => state.key);
    const entries = await encodeEntries(manager, keys, this.oldestListedExpiry(last, certain), (revokedAt) =>
      revocationDate(revokedAt, this.presentFor(last), this.clockWatch.lastJumpAt),
    );
    // RFC 5280 §5.2.3: numbers rise within the scope, not for each key.
    const signedHere = scope.filter((state) => state.key.signer);
    const number = signedHere.map((state) => BigInt(state.number)).reduce((a, b) => (a > b ? a : b)) + 1n;
    // The dates of instances whose clocks differ a little still rise.
    const now = this.presentFor(last);
    const earlier = signedHere.flatMap((state) => state.thisUpdate ?? []);
    const thisUpdate = latest(now, ...earlier.filter((time) => !isInFuture(time, now)));
    const nextUpdate = later(thisUpdate, this.settings.values.crl.validity);
    const extensions = [
      authorityKeyIdentifier(key.keyIdentifier),
      extension(ExtensionId.crlNumber, der.integer(number)),
    ];
    const crl = await buildCrl(
      { issuer: key.certificate.subject, thisUpdate, nextUpdate, entries, extensions },
      signer,
    );
    await manager.update(CrlRow, key.id, {
      number: String(number),
      coveredChanges: changesIn(scope),
      thisUpdate,
      nextUpdate,
      der: crl,
    });
    this.signedAt.set(key.id, this.clock.elapsed());
    await this.outbox.write(manager, (batch) =>
      batch.announce({ type: 'crl.issued', id: key.id, issuer: key.issuer }),
    );
  }
}
