import { Injectable } from '@nestjs/common';
import { decodeCertificate, type Certificate } from '#pki/x509/certificate.js';
import { isCrlSigner, isNewerCrl, isPartialCrl } from '#pki/x509/crl-checks.js';
import { decodeCrl, type Crl } from '#pki/x509/crl.js';
import { isIssuedBy } from '#pki/x509/path.js';
import { later, MINUTE } from '#runtime/clock.js';
import { Catalog } from '#store/catalog.js';
import { CrlRow, IssuerKeyRow } from '#store/entities/issuers.js';
import { TrustAnchorRow } from '#store/entities/policy.js';
import { Ledger, type Change } from '#store/ledger.js';
import type { CaKey } from './issuer.js';
import { Issuers } from './issuers.js';

const CLOCK_TOLERANCE = 10 * MINUTE;

export type StorageResult = 'stored' | 'unknown-issuer' | 'not-newer' | 'from-the-future' | 'partial';

/** Keeps the CRLs that others sign: those of upstream CAs and of trust anchors. */
@Injectable()
export class ForeignCrls {
  constructor(
    private readonly ledger: Ledger,
    private readonly catalog: Catalog,
    private readonly issuers: Issuers,
  ) {}

  /** Stores the CRL wherever it verifies and is newer than the one held. Its signature is its authority, so anyone may offer it. */
  async store(actor: string, crl: Crl): Promise<StorageResult> {
    const keys = (await this.issuers.keys()).filter(({ certificate }) => isCrlSigner(crl, certificate));
    const anchors = (await this.catalog.current()).trustAnchors.flatMap(({ name, certificates }) => {
      const ca = certificates.map(decodeCertificate).find((certificate) => isCrlSigner(crl, certificate));
      return ca ? [{ name, ca }] : [];
    });
    if (keys.length + anchors.length === 0) return 'unknown-issuer';
    if (isPartialCrl(crl)) return 'partial';
    return this.ledger.write(async (change) => {
      if (crl.thisUpdate > later(change.now, CLOCK_TOLERANCE)) return 'from-the-future';
      const targets: string[] = [];
      // The CRL of a key that the gateway holds is made here, and is never replaced from outside.
      for (const key of keys)
        if (!key.signer && (await this.storeForKey(change, key, crl))) targets.push(key.issuer);
      for (const { name, ca } of anchors)
        if (await this.storeForAnchor(change, name, ca, crl)) targets.push(name);
      const details = { thisUpdate: crl.thisUpdate.toISOString(), entries: crl.entries.length };
      for (const target of targets) change.audit({ actor, action: 'crl.stored', target, details });
      return targets.length > 0 ? 'stored' : 'not-newer';
    });
  }

  private async storeForKey({ manager, outbox }: Change, key: CaKey, crl: Crl): Promise<boolean> {
    const { der } = await manager.findOneByOrFail(CrlRow, { keyId: key.id });
    if (der?.equals(crl.der) || !isNewerCrl(crl, der ? decodeCrl(der) : undefined)) return false;
    const { thisUpdate, nextUpdate = null, number = 0n } = crl;
    await manager.update(CrlRow, key.id, { der: crl.der, thisUpdate, nextUpdate, number: String(number) });
    await manager.increment(IssuerKeyRow, { id: key.id }, 'revocationChanges', 1);
    outbox.announce({ type: 'crl.issued', id: key.id, issuer: key.issuer });
    return true;
  }

  private async storeForAnchor(change: Change, name: string, ca: Certificate, crl: Crl): Promise<boolean> {
    const row = await change.manager.findOneBy(TrustAnchorRow, { name });
    const all = row?.crls.map(decodeCrl) ?? [];
    const held = all.find((candidate) => isIssuedBy(candidate, ca));
    if (!row || !isNewerCrl(crl, held)) return false;
    await change.manager.update(TrustAnchorRow, name, {
      crls: [...all.filter((other) => other !== held), crl].map(({ der }) => der),
    });
    change.reloadCatalog();
    return true;
  }
}
