import { hostname } from 'node:os';
import { Injectable } from '@nestjs/common';
import { Settings } from '#config/settings.js';
import type { DigestName } from '#pki/crypto/digest.js';
import { importPrivateKey } from '#pki/crypto/key-generation.js';
import { createSigner } from '#pki/crypto/signature.js';
import { quoted } from '#pki/text.js';
import { decodeCertificate, keyIdentifierOf } from '#pki/x509/certificate.js';
import { sameName, type Name } from '#pki/x509/name.js';
import { formatAddress } from '#runtime/listen.js';
import { OperatorError } from '#runtime/operator-error.js';
import { Catalog, type Snapshot } from '#store/catalog.js';
import type { IssuerKeyRow, IssuerRow } from '#store/entities/issuers.js';
import { Vault } from '#store/vault.js';
import type { CaKey, Issuer, IssuerKind, KeyStore } from './issuer.js';
import { localKind } from './local-issuer.js';

export const DEFAULT_ISSUER = 'default';

/** Its material is the PKCS#8 key itself, which is sealed like any other. */
export const databaseKeyStore: KeyStore = {
  name: 'database',
  open: (material, _publicKey, digest) => createSigner(importPrivateKey(material), digest),
};

export const keyPlace = (keyId: string): string => `issuer_keys/${keyId}`;
export const issuerSettingsPlace = (name: string): string => `issuers/${name}`;

/** The base of the addresses in certificates, without a closing slash. */
export function publicUrlOf({ values }: Settings, httpPort = values.http.port): string {
  const host = values.host === '0.0.0.0' || values.host === '::' ? hostname() : values.host;
  return new URL(values.publicUrl ?? `http://${formatAddress(host, httpPort)}`).href.replace(
    /(?<!\/)\/+$/,
    '',
  );
}

/** The issuers as they stand in the database, ready to use. */
@Injectable()
export class Issuers {
  private readonly kinds = new Map([[localKind.kind, localKind]]);
  private readonly keyStores = new Map([[databaseKeyStore.name, databaseKeyStore]]);
  readonly list: () => Promise<readonly Issuer[]>;

  constructor(
    private readonly catalog: Catalog,
    private readonly vault: Vault,
    private readonly settings: Settings,
  ) {
    this.list = catalog.derive((snapshot) =>
      snapshot.issuers.flatMap((row) => this.open(row, snapshot) ?? []),
    );
  }

  /** Call from a provider's constructor, before any issuer is opened. */
  addKind(kind: IssuerKind): void {
    this.kinds.set(kind.kind, kind);
  }

  /** Call from a provider's constructor, before any issuer is opened. */
  addKeyStore(store: KeyStore): void {
    this.keyStores.set(store.name, store);
  }

  async find(name: string): Promise<Issuer | undefined> {
    return (await this.list()).find((issuer) => issuer.name === name);
  }

  async get(name: string): Promise<Issuer> {
    const issuer = (await this.find(name)) ?? (await this.catalog.refresh().then(() => this.find(name)));
    if (!issuer) throw new OperatorError(`There is no issuer ${quoted(name)}.`);
    return issuer;
  }

  async keys(): Promise<CaKey[]> {
    return (await this.list()).flatMap((issuer) => issuer.keys);
  }

  async key(id: string): Promise<CaKey> {
    const find = async (): Promise<CaKey | undefined> => (await this.keys()).find((key) => key.id === id);
    const key = (await find()) ?? (await this.catalog.refresh().then(find));
    if (!key) throw new Error(`The issuer key ${id} is missing.`);
    return key;
  }

  /** The keys of the CA with this name, oldest first. */
  async keysNamed(name: Name): Promise<CaKey[]> {
    return (await this.keys()).filter((key) => sameName(key.certificate.subject, name));
  }

  /** Undefined for an issuer that still waits for its certificate. */
  private open({ name, kind, sealedSettings }: IssuerRow, snapshot: Snapshot): Issuer | undefined {
    const keys = snapshot.keys.filter((row) => row.issuer === name).map((row) => this.openKey(row));
    const current = keys.at(-1);
    if (!current) return undefined;
    const settings = sealedSettings
      ? this.vault.openValue(issuerSettingsPlace(name), sealedSettings)
      : undefined;
    const publicUrl = snapshot.publicUrl ?? publicUrlOf(this.settings);
    return registered(this.kinds, kind).open({ name, keys, current, settings, publicUrl });
  }

  private openKey(row: IssuerKeyRow): CaKey {
    const { id, issuer, generation, keyStore, sealedKey, oldWithNew, newWithOld } = row;
    const chain = row.chain.map(decodeCertificate);
    const [certificate] = chain;
    if (!certificate) throw new Error(`The issuer key ${id} has no certificate.`);
    const material = sealedKey && this.vault.open(keyPlace(id), sealedKey);
    const signer =
      keyStore && material
        ? registered(this.keyStores, keyStore).open(material, certificate.publicKey, row.digest as DigestName)
        : undefined;
    const links = oldWithNew && newWithOld ? { oldWithNew, newWithOld } : undefined;
    return {
      id,
      issuer,
      generation,
      certificate,
      chain,
      keyIdentifier: keyIdentifierOf(certificate),
      signer,
      links,
    };
  }
}

function registered<Entry>(registry: ReadonlyMap<string, Entry>, name: string): Entry {
  const entry = registry.get(name);
  if (!entry) throw new OperatorError(`An issuer needs the module ${quoted(name)}, which is not loaded.`);
  return entry;
}
