import { Column, Entity, PrimaryColumn } from 'typeorm';
import type { ClockReading } from '#runtime/clock-jumps.js';
import { Nullable } from './columns.js';

/** One row: the last time of day that any instance or command has seen. */
@Entity('clock')
export class ClockRow implements ClockReading {
  @PrimaryColumn('boolean') id!: true;
  @Column('timestamptz') readAt!: Date;
  @Column('bigint') doubtedLead!: number;
  @Nullable('timestamptz') jumpedAt!: Date | null;
  /** Of the machine that read it, in milliseconds. */
  @Column('bigint', { nullable: true }) aheadOfDatabase!: number | null;
}
