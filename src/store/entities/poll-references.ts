import { Column, Entity, PrimaryColumn } from 'typeorm';

/** A polling reference of CMP over TCP, and the message whose answer it stands for. */
@Entity('poll_references')
export class PollReferenceRow {
  @PrimaryColumn('integer') reference!: number;
  /** The same message gets the same reference. */
  @Column('bytea') digest!: Buffer;
  @Column('text') peer!: string;
  @Column('bytea') sealedMessage!: Buffer;
  @Column('timestamptz') expiresAt!: Date;
}
