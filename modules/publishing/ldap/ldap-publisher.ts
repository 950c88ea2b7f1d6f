import { isDeepStrictEqual } from 'node:util';
import { Injectable } from '@nestjs/common';
import { Settings } from '#config/settings.js';
import { Registry } from '#dispatch/registry.js';
import type { Endpoint, Service } from '#dispatch/transport.js';
import { chainAsPem } from '#issuers/issuer-view.js';
import { Issuers } from '#issuers/issuers.js';
import { parseName } from '#pki/x509/name-parser.js';
import type { Name } from '#pki/x509/name.js';
import { OperatorError } from '#runtime/operator-error.js';
import { readCertificates } from '#runtime/read-pki-files.js';
import { Catalog } from '#store/catalog.js';
import { Database } from '#store/database.js';
import { CertificateRow } from '#store/entities/certificates.js';
import { CrlRow } from '#store/entities/issuers.js';
import type { EventType, GatewayEvent } from '#store/events.js';
import { eventChannel } from '#store/outbox-batch.js';
import { Outbox } from '#store/outbox.js';
import { selectWhereIn } from '#store/rows.js';
import { publishingSettings } from '../settings.js';
import { ActiveDirectoryEntries } from './active-directory-entries.js';
import type { DirectoryAccess } from './directory.js';
import type { Entries } from './entries.js';
import { StandardEntries } from './standard-entries.js';

const PUBLICATIONS = eventChannel('ldap');
const ISSUER_EVENTS: readonly EventType[] = ['issuer.key-added', 'crl.issued'];
const CERTIFICATE_EVENTS: readonly EventType[] = [
  'certificate.activated',
  'certificate.revoked',
  'certificate.released',
];

interface Target extends DirectoryAccess {
  readonly base: Name;
}

/** Another instance may write a later state in between. Whoever writes last reads again, so the last write is right. */
async function writeUntilCurrent<State>(
  read: () => Promise<State>,
  write: (state: State) => Promise<void>,
): Promise<void> {
  let written: State;
  let state = await read();
  do {
    await write((written = state));
    state = await read();
  } while (!isDeepStrictEqual(state, written));
}

/** Publishes in a directory from the durable queue, so that its outage holds up no enrollment and loses nothing. */
@Injectable()
export class LdapPublisher implements Service {
  readonly name = 'ldap';

  constructor(
    registry: Registry,
    private readonly database: Database,
    private readonly catalog: Catalog,
    private readonly issuers: Issuers,
    private readonly outbox: Outbox,
    private readonly settings: Settings,
  ) {
    registry.services.push(this);
  }

  async start(): Promise<Endpoint[]> {
    const target = await this.readTarget();
    await this.outbox.subscribe(PUBLICATIONS, target ? [...ISSUER_EVENTS, ...CERTIFICATE_EVENTS] : []);
    if (!target) return [];
    this.outbox.handle(PUBLICATIONS, (event) => this.publish(target, event));
    // The issuers may be older than this directory.
    const issuers = await this.issuers.list();
    await this.outbox.write(this.database.manager, (batch) => {
      for (const { name, current } of issuers)
        batch.enqueue(PUBLICATIONS, { type: 'issuer.key-added', id: current.id, issuer: name });
    });
    return [];
  }

  stop(): Promise<void> {
    return Promise.resolve();
  }

  private async readTarget(): Promise<Target | undefined> {
    const { url, base, user, password, trust } = this.settings.of(publishingSettings).ldap;
    if (!url) return undefined;
    if (!base || !user || !password)
      throw new OperatorError(
        'The setting ldap.url needs the settings ldap.base, ldap.user and ldap.password.',
      );
    const ca = trust && chainAsPem({ chain: await readCertificates(trust) });
    return { url, user, password, ca, base: parseName(base) };
  }

  private async publish(target: Target, { type, id, issuer }: GatewayEvent): Promise<void> {
    const { manager } = this.database;
    const row = ISSUER_EVENTS.includes(type)
      ? undefined
      : await manager.findOneByOrFail(CertificateRow, { id });
    if (row && (!row.publish || row.concealed)) return;
    const { Directory } = await import('./directory.js');
    await Directory.use(target, async (directory) => {
      const entries = (await directory.isActiveDirectory())
        ? new ActiveDirectoryEntries(directory, target.base)
        : new StandardEntries(directory, target.base);
      if (!row) return this.publishIssuer(entries, issuer);
      return writeUntilCurrent(
        () => manager.existsBy(CertificateRow, { id, status: 'active' }),
        (isActive) => entries.writeCertificate(row, isActive),
      );
    });
  }

  private publishIssuer(entries: Entries, name: string): Promise<void> {
    return writeUntilCurrent(
      async () => {
        const ids = (await this.catalog.refresh()).keys
          .filter(({ issuer }) => issuer === name)
          .map(({ id }) => id);
        const rows = await selectWhereIn(this.database.manager, CrlRow, 'key_id', ids);
        return new Map(rows.flatMap(({ keyId, der }) => (der ? [[keyId, der] as const] : [])));
      },
      async (crls) => entries.writeIssuer(await this.issuers.get(name), crls),
    );
  }
}
