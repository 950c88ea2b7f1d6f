import { Column, Entity, PrimaryColumn } from 'typeorm';
import { Nullable } from './columns.js';

@Entity('issuers')
export class IssuerRow {
  @PrimaryColumn('text') name!: string;
  @Column('text') kind!: string;
  /** What its kind needs to know, such as an upstream's address and credential. */
  @Nullable('bytea') sealedSettings!: Buffer | null;
  @Column('timestamptz') createdAt!: Date;
}

/** One generation of an issuer's key. The highest generation issues; the others still sign their CRLs. */
@Entity('issuer_keys')
export class IssuerKeyRow {
  @PrimaryColumn('uuid') id!: string;
  @Column('text') issuer!: string;
  @Column('integer') generation!: number;
  /** The CA's own certificate first, then its path to the root. */
  @Column('bytea', { array: true }) chain!: Buffer[];
  /** Null where the private key is someone else's. */
  @Nullable('text') keyStore!: string | null;
  @Nullable('bytea') sealedKey!: Buffer | null;
  @Column('text') digest!: string;
  /** The link certificates between this key and the one before it (RFC 4210 §4.4.1). */
  @Nullable('bytea') oldWithNew!: Buffer | null;
  @Nullable('bytea') newWithOld!: Buffer | null;
  /** Raised by every change that the CRLs of its name must show. */
  @Column('bigint') revocationChanges!: number;
  @Column('timestamptz') createdAt!: Date;
}

@Entity('crls')
export class CrlRow {
  @PrimaryColumn('uuid') keyId!: string;
  /** In decimal: a CRL number may have 20 bytes. */
  @Column('numeric') number!: string;
  /** The sum of `revocationChanges` over the keys of its name when this CRL was made. */
  @Column('bigint') coveredChanges!: number;
  @Nullable('timestamptz') thisUpdate!: Date | null;
  @Nullable('timestamptz') nextUpdate!: Date | null;
  @Nullable('bytea') der!: Buffer | null;
}

/** A key and certificate of the gateway itself. */
@Entity('gateway_credentials')
export class GatewayCredentialRow {
  @PrimaryColumn('uuid') certificateId!: string;
  @Column('uuid') keyId!: string;
  @Column('text') purpose!: string;
  @Column('bytea') certificate!: Buffer;
  @Column('bytea') sealedKey!: Buffer;
}
