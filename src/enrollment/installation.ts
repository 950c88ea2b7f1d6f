import { Injectable } from '@nestjs/common';
import { DEFAULT_ISSUER } from '#issuers/issuers.js';
import { LocalCas } from '#issuers/local-cas.js';
import { Catalog } from '#store/catalog.js';
import { InstallationRow } from '#store/entities/installation.js';
import { IssuerRow } from '#store/entities/issuers.js';
import { Ledger } from '#store/ledger.js';
import { INITIAL_PROFILES, LEGACY_ISSUER } from './profiles/initial-profiles.js';
import type { ProfileInput } from './profiles/profile.js';
import { parseProfile, storeProfile } from './profiles/profiles.js';

@Injectable()
export class Installation {
  constructor(
    private readonly catalog: Catalog,
    private readonly ledger: Ledger,
    private readonly localCas: LocalCas,
  ) {}

  /** Gives an empty database its issuers and profiles. Of instances that start together, the first one's count. */
  async setUp(moduleProfiles: readonly ProfileInput[]): Promise<void> {
    if ((await this.catalog.current()).issuers.length > 0) return;
    const modern = await this.localCas.generateRoot(DEFAULT_ISSUER, { key: 'P-256' });
    const legacy = await this.localCas.generateRoot(LEGACY_ISSUER, { key: 'rsa-2048', digest: 'sha1' });
    await this.ledger.write(async (change) => {
      change.reloadCatalog();
      if (await change.manager.exists(IssuerRow)) return;
      await this.localCas.add(change, 'gateway', DEFAULT_ISSUER, modern);
      await this.localCas.add(change, 'gateway', LEGACY_ISSUER, legacy);
      for (const profile of [...INITIAL_PROFILES, ...moduleProfiles])
        await storeProfile(change, 'gateway', parseProfile(profile));
    });
  }

  /** Records the base of the addresses in certificates, for commands and other instances too. */
  async announce(publicUrl: string): Promise<void> {
    if ((await this.catalog.current()).publicUrl === publicUrl) return;
    await this.ledger.write(async (change) => {
      await change.manager.update(InstallationRow, { id: true }, { publicUrl });
      change.audit({ actor: 'gateway', action: 'public-url.changed', target: publicUrl });
      change.reloadCatalog();
    });
  }
}
