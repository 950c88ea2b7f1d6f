import { Injectable } from '@nestjs/common';
import { firstProblem, objectName } from '#config/values.js';
import type { Profile } from '#enrollment/profiles/profile.js';
import { parseProfile, Profiles } from '#enrollment/profiles/profiles.js';
import { quoted } from '#pki/text.js';
import { decodeCertificate, formatFingerprint } from '#pki/x509/certificate.js';
import { decodeCrl } from '#pki/x509/crl.js';
import { formatName } from '#pki/x509/name.js';
import { isIssuedBy } from '#pki/x509/path.js';
import { Clock } from '#runtime/clock.js';
import { OperatorError } from '#runtime/operator-error.js';
import { Catalog } from '#store/catalog.js';
import { ProfileRow, TrustAnchorRow } from '#store/entities/policy.js';
import { Ledger } from '#store/ledger.js';
import { label, mergeTrust, type TrustMaterial } from './trust-material.js';

export interface TrustedCaView {
  readonly subject: string;
  readonly fingerprint: string;
  readonly notAfter: Date;
  readonly crl: 'current' | 'out of date' | 'none';
  readonly nextUpdate: Date | null;
}

export interface TrustAnchorView {
  readonly id: string;
  readonly name: string;
  /** The profiles that admit its holders. */
  readonly profiles: readonly string[];
  readonly requiresCrls: boolean;
  /** The anchor first. */
  readonly cas: readonly TrustedCaView[];
}

const materialOf = (row: TrustAnchorRow | null): TrustMaterial => ({
  certificates: row?.certificates.map(decodeCertificate) ?? [],
  crls: row?.crls.map(decodeCrl) ?? [],
});

const naming = (anchor: string, profiles: Iterable<Profile>): string[] =>
  [...profiles].filter(({ external }) => external.trustAnchors.includes(anchor)).map(({ name }) => name);

/** Looking after the foreign CAs whose holders a profile may admit. */
@Injectable()
export class TrustAnchors {
  constructor(
    private readonly ledger: Ledger,
    private readonly catalog: Catalog,
    private readonly profiles: Profiles,
    private readonly clock: Clock,
  ) {}

  async list(): Promise<TrustAnchorView[]> {
    return Promise.all((await this.catalog.current()).trustAnchors.map((row) => this.view(row)));
  }

  /** Creates the anchor, or gives it more intermediate CAs and newer CRLs. All of it is stored, or nothing. */
  async add(
    actor: string,
    name: string,
    given: TrustMaterial,
    crls?: 'required' | 'optional',
  ): Promise<TrustAnchorView> {
    const { error } = objectName.safeParse(name);
    if (error) throw new OperatorError(`The name ${quoted(name)} ${firstProblem(error).problem}.`);
    const row = await this.ledger.write(async (change) => {
      const held = await change.manager.findOneBy(TrustAnchorRow, { name });
      const merged = mergeTrust(materialOf(held), given, change.now);
      const requiresCrls = crls ? crls === 'required' : (held?.requiresCrls ?? true);
      const bare = merged.certificates.find((ca) => !merged.crls.some((crl) => isIssuedBy(crl, ca)));
      if (requiresCrls && bare) {
        throw new OperatorError(
          `There is no CRL of ${label(bare.subject)}. Add it, or say "--crls optional" if that CA issues none.`,
        );
      }
      const row: TrustAnchorRow = {
        name,
        certificates: merged.certificates.map(({ der }) => der),
        crls: merged.crls.map(({ der }) => der),
        requiresCrls,
        createdAt: held?.createdAt ?? change.now,
      };
      await change.manager.upsert(TrustAnchorRow, row, ['name']);
      const details = {
        requiresCrls,
        certificates: row.certificates.map(formatFingerprint),
        crls: merged.crls.map(
          ({ issuer, thisUpdate }) => `${formatName(issuer)} ${thisUpdate.toISOString()}`,
        ),
      };
      change.audit({
        actor,
        action: held ? 'trust-anchor.updated' : 'trust-anchor.added',
        target: name,
        details,
      });
      change.reloadCatalog();
      return row;
    });
    return this.view(row);
  }

  /** Refused while a profile names it, or a later anchor of the same name would be trusted unasked. */
  async remove(actor: string, name: string): Promise<TrustAnchorView> {
    const row = await this.ledger.write(async (change) => {
      const { manager } = change;
      const row = await manager.findOneBy(TrustAnchorRow, { name });
      if (!row) throw new OperatorError(`There is no trust anchor ${quoted(name)}.`);
      const users = naming(
        name,
        (await manager.find(ProfileRow)).map(({ definition }) => parseProfile(definition)),
      );
      if (users.length > 0) {
        throw new OperatorError(
          `The trust anchor ${name} is in use. First take it out of external.trustAnchors in: ${users.join(', ')}.`,
        );
      }
      await manager.delete(TrustAnchorRow, { name });
      change.audit({ actor, action: 'trust-anchor.removed', target: name });
      change.reloadCatalog();
      return row;
    });
    return this.view(row);
  }

  private async view(row: TrustAnchorRow): Promise<TrustAnchorView> {
    const { name, requiresCrls } = row;
    const { certificates, crls } = materialOf(row);
    const cas = certificates.map((ca): TrustedCaView => {
      const crl = crls.find((candidate) => isIssuedBy(candidate, ca));
      const nextUpdate = crl?.nextUpdate ?? null;
      return {
        subject: formatName(ca.subject),
        fingerprint: formatFingerprint(ca.der),
        notAfter: ca.notAfter,
        crl: !crl ? 'none' : nextUpdate && nextUpdate < this.clock.now() ? 'out of date' : 'current',
        nextUpdate,
      };
    });
    return {
      id: name,
      name,
      profiles: naming(name, (await this.profiles.all()).values()),
      requiresCrls,
      cas,
    };
  }
}
