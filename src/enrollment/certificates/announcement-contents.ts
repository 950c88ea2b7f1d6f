import { Injectable } from '@nestjs/common';
import { Crls } from '#issuers/crls.js';
import type { CaKey } from '#issuers/issuer.js';
import { Issuers } from '#issuers/issuers.js';
import { keyUpdateOf, type KeyUpdate } from '#issuers/links.js';
import { decodeCertificate, mailboxesIn, type Certificate } from '#pki/x509/certificate.js';
import type { CrlEntry } from '#pki/x509/crl.js';
import type { RevocationReason } from '#pki/x509/revocation-reason.js';
import { isDeliverable } from '#runtime/mail-address.js';
import { Database } from '#store/database.js';
import { CertificateRow } from '#store/entities/certificates.js';
import type { RequestRow } from '#store/entities/requests.js';
import type { GatewayEvent } from '#store/events.js';
import { findRequest } from '../issuance/open-requests.js';
import { MessageProfiles } from '../profiles/message-profiles.js';
import { Profiles } from '../profiles/profiles.js';

export interface RevocationAnnouncement {
  readonly kind: 'revocation';
  readonly certificate: Certificate;
  readonly entry: CrlEntry;
}

/** Something that the CA makes known unasked. */
export type AnnouncementContent =
  | { readonly kind: 'key-update'; readonly update: KeyUpdate; readonly oldKey: CaKey }
  | { readonly kind: 'certificate'; readonly certificate: Certificate }
  | { readonly kind: 'crl'; readonly crl: Buffer }
  | RevocationAnnouncement;

export interface HolderRevocation extends RevocationAnnouncement {
  readonly profile: string;
  /** How the holder got the certificate, unless it was imported. */
  readonly request: RequestRow | undefined;
  /** The first usable address in the certificate. */
  readonly mailbox: string | undefined;
}

export const revocationTitle = (reason: RevocationReason | null | undefined): string =>
  `Your certificate is ${reason === 'certificateHold' ? 'on hold' : 'revoked'}`;

function revocationOf({
  der,
  revokedAt,
  revocationReason,
  invalidityDate,
}: CertificateRow): RevocationAnnouncement | undefined {
  if (!revokedAt) return undefined;
  const certificate = decodeCertificate(der);
  const entry = {
    serial: certificate.serial,
    revokedAt,
    reason: revocationReason ?? 'unspecified',
    invalidityDate: invalidityDate ?? undefined,
  };
  return { kind: 'revocation', certificate, entry };
}

/** What may be said about an event, as things stand now: one that is overtaken by another says nothing. */
@Injectable()
export class AnnouncementContents {
  constructor(
    private readonly database: Database,
    private readonly issuers: Issuers,
    private readonly crls: Crls,
    private readonly profiles: Profiles,
    private readonly messageProfiles: MessageProfiles,
  ) {}

  /** For anyone. A certificate that was never confirmed, or is not to be published, is not mentioned. */
  async forPublic({ type, id }: GatewayEvent): Promise<AnnouncementContent | undefined> {
    if (type === 'issuer.key-added') return this.keyUpdate(await this.issuers.key(id));
    if (type === 'crl.issued') {
      const crl = await this.crls.current(await this.issuers.key(id));
      return crl && { kind: 'crl', crl };
    }
    const row = await this.database.manager.findOneBy(CertificateRow, {
      id,
      publish: true,
      concealed: false,
    });
    if (row && type === 'certificate.revoked') return revocationOf(row);
    return row?.status === 'active'
      ? { kind: 'certificate', certificate: decodeCertificate(row.der) }
      : undefined;
  }

  /** For the holder of a certificate that was in use, and that someone else had revoked, where its profile promises one. */
  async forHolder({
    type,
    id,
    byHolder,
    wasUnconfirmed,
  }: GatewayEvent): Promise<HolderRevocation | undefined> {
    if (type !== 'certificate.revoked' || byHolder || wasUnconfirmed) return undefined;
    const { manager } = this.database;
    const row = await manager.findOneBy(CertificateRow, { id, concealed: false });
    const revocation = row && revocationOf(row);
    if (!revocation || !row.profile) return undefined;
    const profile = await this.profiles.find(row.profile);
    if (!profile || !this.messageProfiles.of(profile).announcesRevocations) return undefined;
    const request = row.requestId ? await findRequest(manager, row.requestId) : undefined;
    return {
      ...revocation,
      profile: row.profile,
      request,
      mailbox: mailboxesIn(revocation.certificate).find(isDeliverable),
    };
  }

  private async keyUpdate(key: CaKey): Promise<AnnouncementContent | undefined> {
    const { keys } = await this.issuers.get(key.issuer);
    const oldKey = keys.find(({ generation }) => generation === key.generation - 1);
    const update = keyUpdateOf(key);
    return update && oldKey && { kind: 'key-update', update, oldKey };
  }
}
