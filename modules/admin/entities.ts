import { Column, Entity, PrimaryColumn } from 'typeorm';
import { Nullable } from '#store/entities/columns.js';

/** Each may do all that the one before it may. */
export const ROLES = ['auditor', 'approver', 'admin'] as const;
export type Role = (typeof ROLES)[number];

/** Never deleted, so that a name in the audit trail means one account for good. */
@Entity('operators')
export class OperatorRow {
  @PrimaryColumn('text') name!: string;
  @Column('text') role!: Role;
  @Column('bytea') sealedPasswordHash!: Buffer;
  @Column('boolean') disabled!: boolean;
  @Nullable('timestamptz') lastLoginAt!: Date | null;
  @Column('timestamptz') createdAt!: Date;
}

@Entity('api_keys')
export class ApiKeyRow {
  @PrimaryColumn('uuid') id!: string;
  @Column('text') operator!: string;
  @Column('text') label!: string;
  @Column('bytea') digest!: Buffer;
  @Column('timestamptz') expiresAt!: Date;
  @Column('timestamptz') createdAt!: Date;
}

@Entity('sessions')
export class SessionRow {
  @PrimaryColumn('bytea') digest!: Buffer;
  @Column('text') operator!: string;
  @Column('timestamptz') usedAt!: Date;
  @Column('timestamptz') createdAt!: Date;
}

/** A message and its reply. Their bytes lie one after the other in a sealed batch. */
@Entity('exchanges')
export class ExchangeRow {
  @PrimaryColumn('uuid') id!: string;
  /** Null where the exchange is a transaction by itself. */
  @Nullable('text') transactionId!: string | null;
  @Column('timestamptz') at!: Date;
  @Nullable('text') protocol!: string | null;
  @Column('text') transport!: string;
  @Column('text') peer!: string;
  @Column('text') status!: string;
  @Column('text') summary!: string;
  @Column('integer') milliseconds!: number;
  @Column('boolean') isLateAnswer!: boolean;
  @Column('uuid') batchId!: string;
  @Column('integer') batchOffset!: number;
  /** Null for bytes that were too many to keep. */
  @Nullable('integer') messageLength!: number | null;
  @Nullable('integer') replyLength!: number | null;
}
