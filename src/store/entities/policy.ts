import { Column, Entity, PrimaryColumn } from 'typeorm';
import { Nullable, TextList } from './columns.js';

@Entity('profiles')
export class ProfileRow {
  @PrimaryColumn('text') name!: string;
  @Column('jsonb') definition!: object;
  @Column('timestamptz') updatedAt!: Date;
}

@Entity('tokens')
export class TokenRow {
  @PrimaryColumn('uuid') id!: string;
  @Column('text') reference!: string;
  @Column('bytea') sealedSecret!: Buffer;
  /** A keyed hash, to find the token when a client sends the secret alone. */
  @Column('bytea') secretDigest!: Buffer;
  /** Only then is it known that nobody can guess the secret. */
  @Column('boolean') isSecretGenerated!: boolean;
  /** Passed on to the token's certificates, to revoke them when their key is lost. */
  @Nullable('bytea') sealedRevocationSecret!: Buffer | null;
  @Column('text') profile!: string;
  @Nullable('bytea') subject!: Buffer | null;
  @Column('bytea', { array: true }) names!: Buffer[];
  /** Binds the token to one key, and lets that key's signature stand in for the secret. */
  @Nullable('bytea') keyFingerprint!: Buffer | null;
  /** The profiles in which the token has the RA role. */
  @TextList() raProfiles!: string[];
  @Column('integer') uses!: number;
  /** Counts certificates, and requests that still wait for one. */
  @Column('integer') used!: number;
  @Column('timestamptz') expiresAt!: Date;
  @Nullable('timestamptz') withdrawnAt!: Date | null;
  @Column('timestamptz') createdAt!: Date;
}

/** The certificate of a foreign CA whose holders a profile may admit. */
@Entity('trust_anchors')
export class TrustAnchorRow {
  @PrimaryColumn('text') name!: string;
  /** The anchor first, then intermediate CAs that clients may leave out. */
  @Column('bytea', { array: true }) certificates!: Buffer[];
  @Column('bytea', { array: true }) crls!: Buffer[];
  /** Whether a certificate is refused while no current CRL of its issuer is held. */
  @Column('boolean') requiresCrls!: boolean;
  @Column('timestamptz') createdAt!: Date;
}
