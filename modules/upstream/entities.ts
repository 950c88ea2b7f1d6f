import { Column, Entity, PrimaryColumn } from 'typeorm';
import type { RevocationReason } from '#pki/x509/revocation-reason.js';
import { Nullable } from '#store/entities/columns.js';

/** What an upstream CA knows of a certificate. Where that differs from its state here, a message is owed. */
@Entity('upstream_certificates')
export class UpstreamCertificateRow {
  @PrimaryColumn('uuid') keyId!: string;
  @PrimaryColumn('text') serial!: string;
  /** The id and nonces of its transaction, while the CA waits for confirmation. */
  @Nullable('bytea') openTransaction!: Buffer | null;
  /** Null while the CA takes it for good. */
  @Nullable('text') reason!: RevocationReason | null;
  /** When the gateway told the CA. Null where the gateway learned it from the CA. */
  @Nullable('timestamptz') toldAt!: Date | null;
  /** Set while an instance speaks to the CA about it. */
  @Nullable('timestamptz') leasedUntil!: Date | null;
}

@Entity('upstream_crl_fetches')
export class UpstreamCrlFetchRow {
  @PrimaryColumn('text') issuer!: string;
  @Column('timestamptz') dueAt!: Date;
}
