import { hostname } from 'node:os';
import { Injectable } from '@nestjs/common';
import { Settings } from '#config/settings.js';
import { DEFAULT_ISSUER, publicUrlOf } from '#issuers/issuers.js';
import { LocalCas } from '#issuers/local-cas.js';
import { Log } from '#runtime/log.js';
import { Catalog } from '#store/catalog.js';
import { Database } from '#store/database.js';
import { InstallationRow } from '#store/entities/installation.js';
import { IssuerRow } from '#store/entities/issuers.js';
import { Ledger } from '#store/ledger.js';
import { INITIAL_PROFILES, LEGACY_ISSUER } from './profiles/initial-profiles.js';
import type { ProfileInput } from './profiles/profile.js';
import { parseProfile, storeProfile } from './profiles/profiles.js';
import { keepsStoredUrl } from './public-url.js';

@Injectable()
export class Installation {
  constructor(
    private readonly database: Database,
    private readonly catalog: Catalog,
    private readonly ledger: Ledger,
    private readonly localCas: LocalCas,
    private readonly settings: Settings,
    private readonly log: Log,
  ) {}

  /**
   * Gives an empty database its issuers and profiles, and tells whether it did. Of instances that start together,
   * the first one's count.
   */
  async setUp(moduleProfiles: readonly ProfileInput[]): Promise<boolean> {
    if ((await this.catalog.current()).issuers.length > 0) return false;
    const modern = await this.localCas.generateRoot(DEFAULT_ISSUER, { key: 'P-256' });
    const legacy = await this.localCas.generateRoot(LEGACY_ISSUER, { key: 'rsa-2048', digest: 'sha1' });
    return this.ledger.write(async (change) => {
      change.reloadCatalog();
      if (await change.manager.exists(IssuerRow)) return false;
      await this.localCas.add(change, 'gateway', DEFAULT_ISSUER, modern);
      await this.localCas.add(change, 'gateway', LEGACY_ISSUER, legacy);
      for (const profile of [...INITIAL_PROFILES, ...moduleProfiles])
        await storeProfile(change, 'gateway', parseProfile(profile));
      return true;
    });
  }

  /** Records the base of the addresses in certificates, for commands and other instances too. */
  async announce(httpPort: number): Promise<void> {
    const publicUrl = publicUrlOf(this.settings, httpPort);
    const publicUrlIsSet = this.settings.values.publicUrl !== undefined;
    const wanted = { publicUrl, publicUrlIsSet, publicUrlIsRestored: false };
    if (await this.database.manager.existsBy(InstallationRow, wanted)) return;
    const keptIn = (stored: InstallationRow): boolean =>
      !publicUrlIsSet && keepsStoredUrl(stored, publicUrl, hostname());

    const seen = await this.database.manager.findOneByOrFail(InstallationRow, { id: true });
    if (keptIn(seen)) {
      this.log.warn('the setting publicUrl is not set, so certificates go on naming the stored URL', {
        publicUrl: seen.publicUrl,
      });
      return;
    }
    await this.ledger.write(async (change) => {
      const stored = await change.manager.findOneByOrFail(InstallationRow, { id: true });
      if (keptIn(stored)) return; // Another instance has just set one.
      await change.manager.update(InstallationRow, { id: true }, wanted);
      if (stored.publicUrl === publicUrl) return;
      change.audit({ actor: 'gateway', action: 'public-url.changed', target: publicUrl });
      change.reloadCatalog();
    });
  }
}
