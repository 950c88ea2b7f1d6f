import { Injectable } from '@nestjs/common';
import { extendChain } from '#dispatch/client/trust.js';
import { IssuerStore } from '#issuers/issuer-store.js';
import { Issuers, issuerSettingsPlace } from '#issuers/issuers.js';
import { sameKey } from '#pki/crypto/public-key.js';
import { quoted } from '#pki/text.js';
import { decodeCertificate } from '#pki/x509/certificate.js';
import { Clock, later } from '#runtime/clock.js';
import { OperatorError } from '#runtime/operator-error.js';
import { IssuerRow } from '#store/entities/issuers.js';
import { Ledger, type Change } from '#store/ledger.js';
import { setSubscription } from '#store/outbox.js';
import { Vault } from '#store/vault.js';
import { issuingCaAmong, type Connection } from './connection.js';
import { UpstreamCrlFetchRow } from './entities.js';
import { STATUS_CHANGES } from './status-relay.js';
import { FETCH_INTERVAL, UpstreamCrls } from './upstream-crls.js';
import { UPSTREAM, UpstreamIssuer } from './upstream-issuer.js';
import { UpstreamRecords } from './upstream-records.js';

const RELAYED_EVENTS = ['certificate.activated', 'certificate.revoked', 'certificate.released'] as const;

/** Makes upstream CAs a kind of issuer, and adds them. */
@Injectable()
export class Upstreams {
  constructor(
    private readonly issuers: Issuers,
    private readonly store: IssuerStore,
    private readonly records: UpstreamRecords,
    private readonly crls: UpstreamCrls,
    private readonly ledger: Ledger,
    private readonly vault: Vault,
    private readonly clock: Clock,
  ) {
    issuers.addKind({ kind: UPSTREAM, open: (record) => new UpstreamIssuer(record, records, clock) });
  }

  /** Also asks for the CRL, which tries address and credential without enrolling. Returns what went wrong with that. */
  async add(
    actor: string,
    name: string,
    connection: Connection,
    { replace = false } = {},
  ): Promise<string[]> {
    const trusted = connection.trusted.map(decodeCertificate);
    const ca = issuingCaAmong(trusted);
    if (!ca) throw new OperatorError('The file of --trust holds no CA certificate.');
    if (ca.notAfter < this.clock.now())
      throw new OperatorError('The CA certificate in the file of --trust has expired.');
    const own = (await this.issuers.keys()).find(
      (key) => key.signer && sameKey(key.certificate.publicKey, ca.publicKey),
    );
    if (own)
      throw new OperatorError(
        `That CA is this gateway's own issuer ${own.issuer}. Give the upstream CA's certificate.`,
      );

    await this.ledger.write(async (change) => {
      const { manager, now } = change;
      if (replace) await this.replace(change, actor, name, connection);
      else await this.store.addIssuer(change, actor, name, UPSTREAM, connection);
      await this.records.addKey(change, actor, name, extendChain([ca], trusted));
      await manager.upsert(UpstreamCrlFetchRow, { issuer: name, dueAt: later(now, FETCH_INTERVAL) }, [
        'issuer',
      ]);
      const names = (await manager.findBy(IssuerRow, { kind: UPSTREAM })).map((row) => row.name);
      await setSubscription(change, STATUS_CHANGES, RELAYED_EVENTS, names);
    });
    return this.crls.fetch((await this.issuers.get(name)) as UpstreamIssuer);
  }

  private async replace(change: Change, actor: string, name: string, connection: Connection): Promise<void> {
    const sealedSettings = this.vault.sealValue(issuerSettingsPlace(name), connection);
    const { affected } = await change.manager.update(IssuerRow, { name, kind: UPSTREAM }, { sealedSettings });
    if (!affected) throw new OperatorError(`There is no upstream issuer ${quoted(name)} to replace.`);
    change.audit({
      actor,
      action: 'issuer.changed',
      target: name,
      details: {
        server: new URL(connection.url).origin,
        proxy: connection.proxy && new URL(connection.proxy).origin,
        believesRefusals: connection.believesRefusals,
      },
    });
    change.reloadCatalog();
  }
}
