import { createPrivateKey, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { expect, vi } from 'vitest';
import { issuerSettingsPlace } from '#issuers/issuers.js';
import { decodeCertificate } from '#pki/x509/certificate.js';
import { MINUTE } from '#runtime/clock.js';
import { Vault } from '#store/vault.js';
import { PATIENCE } from '../support/mail.js';
import { createDatabase, type TestGateway } from '../support/test-gateway.js';
import { pinned } from './releases.js';
import * as site from './site.js';

export const bytesOf = (base64 = '') => Buffer.from(base64, 'base64');

/** A release's installation and its upstream CA, run by today's code at the time when the backup's deliveries are due. */
export class Restored {
  readonly gateway = site.newGateway({ ...site.MAIL_SETTINGS, ENROLLGATE_PUBLIC_URL: '' });
  readonly upstreamCa = site.newGateway();
  readonly kept: site.Belongings;

  constructor(private readonly release: string) {
    this.kept = JSON.parse(readFileSync(pinned(release, 'belongings.json'), 'utf8'));
  }

  /** Nothing listens or is delivered yet. */
  restore() {
    return Promise.all([
      this.load(this.gateway, 'gateway.backup'),
      this.load(this.upstreamCa, 'upstream-ca.backup'),
    ]);
  }

  async start(env: Record<string, string> = {}) {
    await site.expectNothingToFetch(this.gateway);
    await site.startUpstreamCa(this.upstreamCa);
    await this.moveUpstreamCa(`${this.upstreamCa.url}/cmp`);
    Object.assign(this.gateway.env, env);
    await this.gateway.restart();
  }

  async stop() {
    await this.gateway.stop();
    await this.upstreamCa.stop();
  }

  holder(name: string) {
    const { key, certificate } = this.kept.holders[name];
    return { key: createPrivateKey(key), certificate: decodeCertificate(bytesOf(certificate)) };
  }

  exchange(name: string) {
    const { key, request, answer } = this.kept.exchanges[name];
    return { key: createPrivateKey(key), request: bytesOf(request), answer: bytesOf(answer) };
  }

  /** Waits until there is exactly one certificate for this common name. */
  certificateOf(name: string, where = this.gateway) {
    return vi.waitFor(async () => {
      const rows = await where.sql('SELECT der, serial, status FROM certificates WHERE subject = $1', [
        `CN=${name}`,
      ]);
      expect(rows, name).toHaveLength(1);
      return { ...rows[0], x509: new X509Certificate(rows[0].der) } as {
        der: Buffer;
        serial: string;
        status: string;
        x509: X509Certificate;
      };
    }, PATIENCE);
  }

  private async load(target: TestGateway, file: string) {
    target.env.ENROLLGATE_DATA = target.work.path('data');
    target.env.ENROLLGATE_DATABASE_URL = await createDatabase();
    await target.cliJson('restore', pinned(this.release, file));
    target.clock.offset = Date.parse(this.kept.madeAt) + site.DELAY_MINUTES * MINUTE - Date.now();
    await target.open();
  }

  /** The stored address is a port that was open only then. `add-upstream --replace` would replace the secret too. */
  private async moveUpstreamCa(url: string) {
    const [vault, place] = [this.gateway.get(Vault), issuerSettingsPlace('corp')];
    const [{ sealed }] = await this.gateway.sql(
      `SELECT sealed_settings AS sealed FROM issuers WHERE name = 'corp'`,
    );
    const moved = vault.sealValue(place, { ...(vault.openValue(place, sealed) as object), url });
    await this.gateway.sql(`UPDATE issuers SET sealed_settings = $1 WHERE name = 'corp'`, [moved]);
  }
}
