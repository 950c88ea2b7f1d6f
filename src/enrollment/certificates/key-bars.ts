import { Injectable } from '@nestjs/common';
import { keyFingerprint, keyIdentity } from '#pki/crypto/public-key.js';
import { attempt } from '#pki/errors.js';
import { quoted } from '#pki/text.js';
import { decodeCertificate } from '#pki/x509/certificate.js';
import { parseSerial } from '#pki/x509/serial.js';
import { Clock } from '#runtime/clock.js';
import { NotFound } from '#runtime/not-found.js';
import { OperatorError } from '#runtime/operator-error.js';
import { LASTING_RECORDS } from '#store/audit-archiver.js';
import { Catalog } from '#store/catalog.js';
import { Database } from '#store/database.js';
import { CertificateRow, CompromisedKeyRow, holderName } from '#store/entities/certificates.js';
import { Ledger } from '#store/ledger.js';
import { ROWS_PER_PAGE, type Page } from '#store/page.js';
import { selectRows, selectWhereIn } from '#store/rows.js';
import { CertificateFinder } from './certificate-finder.js';

export interface BarView {
  /** The key's identity in hex, which unlike its fingerprint is the same for all of its encodings. */
  readonly id: string;
  readonly keyType: string | null;
  readonly keyFingerprint: string | null;
  readonly barredAt: Date;
  readonly barredBy: string | null;
  /** Of the certificate whose revocation barred the key. */
  readonly serial: string | null;
  readonly revocationReason: string | null;
  /** Of all certificates for the key. */
  readonly subjects: readonly string[];
  /** Those that are active, and can sign requests again once the bar is lifted. */
  readonly activeCertificates: readonly string[];
  /** Those in which a CA has this key. */
  readonly trustAnchors: readonly string[];
}

export const isBarId = (text: string): boolean => /^[0-9a-f]{64}$/i.test(text);

/** A bar holds no cause of its own. That is in the audit record of the same commit. */
const CAUSES = `SELECT certificates.id, actor FROM compromised_keys JOIN certificates USING (key_identity)
  JOIN ${LASTING_RECORDS} ON at = reported_at AND target = serial
  WHERE key_identity = ANY($1) AND action IN ('certificate.revoked', 'certificate.imported', 'key.barred')
  AND revocation_reason IN ('keyCompromise', 'cACompromise')`;

/** The keys that are barred as compromised, as operators see and lift them. */
@Injectable()
export class KeyBars {
  constructor(
    private readonly database: Database,
    private readonly ledger: Ledger,
    private readonly catalog: Catalog,
    private readonly finder: CertificateFinder,
    private readonly clock: Clock,
  ) {}

  /** By descending id. */
  async list({ limit, before }: Page = {}): Promise<BarView[]> {
    const clauses = `WHERE $1::text IS NULL OR key_identity < decode($1, 'hex') ORDER BY key_identity DESC LIMIT $2`;
    return this.view(await selectRows(this.database.manager, CompromisedKeyRow, clauses, [before, limit]));
  }

  /** All of them, a page at a time. */
  async *newestFirst(): AsyncGenerator<BarView[]> {
    const order = `(date_trunc('milliseconds', reported_at), key_identity)`;
    const clauses = `WHERE $1::timestamptz IS NULL OR ${order} < ($1, $2) ORDER BY ${order} DESC LIMIT ${ROWS_PER_PAGE}`;
    let last: CompromisedKeyRow | undefined;
    do {
      const after = [last?.reportedAt, last?.keyIdentity];
      const rows = await selectRows(this.database.manager, CompromisedKeyRow, clauses, after);
      yield await this.view(rows);
      last = rows[ROWS_PER_PAGE - 1];
    } while (last);
  }

  /** Revoked certificates stay revoked. `key` is a bar's id, or the serial number of a certificate for the key. */
  async lift(actor: string, key: string): Promise<BarView> {
    const identities = await this.identitiesOf(key);
    const bars = await this.view(
      await selectWhereIn(this.database.manager, CompromisedKeyRow, 'key_identity', identities),
    );
    const [bar] = bars;
    if (!bar) {
      throw new NotFound(
        isBarId(key)
          ? `There is no bar ${key}. Take the id from the list of bars; it is not the key's fingerprint.`
          : `The key of the certificate ${key} is not barred.`,
      );
    }
    if (bars.length > 1)
      throw new OperatorError(`Several barred keys have a certificate ${key}. Give the id of the bar.`);
    await this.ledger.write(async (change) => {
      const { id, barredAt, keyFingerprint, serial } = bar;
      const { affected } = await change.manager.delete(CompromisedKeyRow, {
        keyIdentity: Buffer.from(id, 'hex'),
      });
      if (!affected) throw new NotFound(`The bar ${id} has just been lifted by someone else.`);
      const details = { keyFingerprint, serial, barredAt: barredAt.toISOString() };
      change.audit({ actor, action: 'key.bar-lifted', target: id, details });
    });
    return bar;
  }

  private async identitiesOf(key: string): Promise<Buffer[]> {
    if (isBarId(key)) return [Buffer.from(key, 'hex')];
    const serial = attempt(() => parseSerial(key));
    const rows = serial === undefined ? [] : await this.finder.withSerial(serial);
    if (rows.length === 0)
      throw new NotFound(`${quoted(key)} is neither the id of a bar nor the serial number of a certificate.`);
    return rows.map((row) => row.keyIdentity);
  }

  private async view(bars: readonly CompromisedKeyRow[]): Promise<BarView[]> {
    if (bars.length === 0) return [];
    const { manager } = this.database;
    const identities = bars.map((bar) => bar.keyIdentity);
    const certificates = new Map(
      identities.map((identity) => [identity.toString('hex'), [] as CertificateRow[]]),
    );
    for (const row of await selectRows(manager, CertificateRow, 'WHERE key_identity = ANY($1) ORDER BY id', [
      identities,
    ]))
      certificates.get(row.keyIdentity.toString('hex'))?.push(row);
    const causes = await manager.query<{ id: string; actor: string }[]>(CAUSES, [identities]);
    const actors = new Map(causes.map(({ id, actor }) => [id, actor]));
    const anchors = await this.anchorKeys();
    const now = this.clock.now();

    return bars.map((bar) => {
      const id = bar.keyIdentity.toString('hex');
      const own = certificates.get(id) ?? [];
      const cause = own.find((row) => actors.has(row.id));
      const shown = cause ?? own[0];
      // An earlier release may have signed what no longer decodes.
      const fingerprint = shown && attempt(() => keyFingerprint(decodeCertificate(shown.der).publicKey));
      return {
        id,
        keyType: shown?.keyType ?? null,
        keyFingerprint: fingerprint?.toString('hex') ?? null,
        barredAt: bar.reportedAt,
        barredBy: (cause && actors.get(cause.id)) ?? null,
        serial: cause?.serial ?? null,
        revocationReason: cause?.revocationReason ?? null,
        subjects: [...new Set(own.map(holderName))],
        activeCertificates: own
          .filter(({ status, notAfter }) => status === 'active' && notAfter > now)
          .map(({ serial }) => serial),
        trustAnchors: anchors.filter(({ keys }) => keys.has(id)).map(({ name }) => name),
      };
    });
  }

  private async anchorKeys(): Promise<{ name: string; keys: Set<string> }[]> {
    return (await this.catalog.current()).trustAnchors.map(({ name, certificates }) => ({
      name,
      keys: new Set(
        certificates.flatMap(
          (der) => attempt(() => keyIdentity(decodeCertificate(der).publicKey).toString('hex')) ?? [],
        ),
      ),
    }));
  }
}
