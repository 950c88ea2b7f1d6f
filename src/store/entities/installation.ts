import { Column, Entity, PrimaryColumn } from 'typeorm';
import { Nullable } from './columns.js';

/** One row. */
@Entity('installation')
export class InstallationRow {
  @PrimaryColumn('boolean') id!: true;
  @Column('bytea') keyCheck!: Buffer;
  /** Raised with every change to what the catalog holds. */
  @Column('bigint') revision!: number;
  /** As the server last announced it, so that commands put the same addresses into certificates. */
  @Nullable('text') publicUrl!: string | null;
  /** An operator set it. Otherwise it was made from host and port. Null where release 0.1.0 stored it. */
  @Nullable('boolean') publicUrlIsSet!: boolean | null;
  /** It came with a backup, and no start has announced one since. */
  @Nullable('boolean') publicUrlIsRestored!: boolean | null;
}

/** One row: the end of the audit chain, and the lock that orders all changes. */
@Entity('audit_head')
export class AuditHeadRow {
  @PrimaryColumn('boolean') id!: true;
  @Column('bigint') sequence!: number;
  @Column('bytea') mac!: Buffer;
  @Column('bytea') seal!: Buffer;
}

@Entity('audit')
export class AuditRow {
  /** Counts from 1, without gaps. */
  @PrimaryColumn('bigint') id!: number;
  @Column('timestamptz') at!: Date;
  @Column('text') actor!: string;
  @Column('text') action!: string;
  @Column('text') target!: string;
  /** JSON kept as text, since the MAC covers its exact bytes. */
  @Column('text') details!: string;
  @Column('bytea') mac!: Buffer;
}
