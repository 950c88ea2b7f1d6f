import { Column, Entity, PrimaryColumn } from 'typeorm';
import type { RevocationReason } from '#pki/x509/revocation-reason.js';
import { Nullable, TextList } from './columns.js';

export const CERTIFICATE_STATUSES = ['unconfirmed', 'active', 'on-hold', 'revoked'] as const;
export type CertificateStatus = (typeof CERTIFICATE_STATUSES)[number];

/** Whether relying parties are told "revoked", as they are of a hold too. */
export const countsAsRevoked = ({ status }: { readonly status: CertificateStatus }): boolean =>
  status !== 'active' && status !== 'unconfirmed';

/** For people: the subject, or the alternative names where it is empty. */
export const holderName = ({ subject, names }: Pick<CertificateRow, 'subject' | 'names'>): string =>
  subject || names.join(', ');

/**
 * The part of a line of renewals that begins where someone other than the holder asked for one. Nothing shows
 * that the new key is the holder's, so a branch has no more right over the rest of the line than who asked.
 */
export interface Branch {
  /** The id of its first certificate. */
  readonly id: string;
  /** The profiles in which whoever asked had the RA role. */
  readonly profiles: readonly string[];
}

@Entity('certificates')
export class CertificateRow {
  @PrimaryColumn('uuid') id!: string;
  @Column('text') issuer!: string;
  @Column('uuid') keyId!: string;
  @Column('text') serial!: string;
  /** Null for the gateway's own certificates, which give no rights. */
  @Nullable('text') profile!: string | null;
  @Column('text') subject!: string;
  /** The subject in the form in which equal names are equal text. */
  @Column('text') comparableSubject!: string;
  @TextList() names!: string[];
  @Column('text') keyType!: string;
  @Column('bytea') keyIdentifier!: Buffer;
  @Column('bytea') keyIdentity!: Buffer;
  @Column('timestamptz') notBefore!: Date;
  @Column('timestamptz') notAfter!: Date;
  @Column('bytea') der!: Buffer;

  @Column('text') status!: CertificateStatus;
  @Nullable('timestamptz') confirmBy!: Date | null;
  /** Set until the holder has proven possession by decrypting it. Until then `der` must not be shown. */
  @Column('boolean') concealed!: boolean;
  @Column('boolean') publish!: boolean;
  @Nullable('timestamptz') revokedAt!: Date | null;
  @Nullable('text') revocationReason!: RevocationReason | null;
  @Nullable('timestamptz') invalidityDate!: Date | null;

  /** Shared by a line of renewals: the id of its first certificate. */
  @Column('uuid') lineageId!: string;
  @Nullable('jsonb') branch!: Branch | null;
  /** The certificate to revoke once this one is active. */
  @Nullable('uuid') supersedesId!: string | null;
  @Nullable('uuid') requestId!: string | null;
  /** The profiles in which an operator has given it the RA role. */
  @TextList() raProfiles!: string[];
  @Nullable('bytea') sealedRevocationSecret!: Buffer | null;
  /** When that secret was chosen, which a renewal inherits with it. Null where that is unknown. */
  @Nullable('timestamptz') revocationSecretSetAt!: Date | null;
  @Column('timestamptz') createdAt!: Date;
}

@Entity('compromised_keys')
export class CompromisedKeyRow {
  @PrimaryColumn('bytea') keyIdentity!: Buffer;
  @Column('timestamptz') reportedAt!: Date;
}

@Entity('archived_keys')
export class ArchivedKeyRow {
  @PrimaryColumn('uuid') certificateId!: string;
  @Column('bytea') sealedKey!: Buffer;
  @Column('bytea') keyIdentity!: Buffer;
}

/** A revocation secret that has travelled in the clear. */
@Entity('disclosed_secrets')
export class DisclosedSecretRow {
  /** The message that held it. */
  @PrimaryColumn('uuid') exchangeId!: string;
  @PrimaryColumn('uuid') certificateId!: string;
  /** A keyed hash of it. Null until first needed where a migration, which has no master key, made the row. */
  @Nullable('bytea') digest!: Buffer | null;
  @Column('timestamptz') disclosedAt!: Date;
}

/** An entry of an imported CRL. It counts until its certificate is stored too, whose row then decides. */
@Entity('imported_revocations')
export class ImportedRevocationRow {
  @PrimaryColumn('uuid') keyId!: string;
  @PrimaryColumn('text') serial!: string;
  @Column('timestamptz') revokedAt!: Date;
  @Column('text') reason!: RevocationReason;
  @Nullable('timestamptz') invalidityDate!: Date | null;
}
