import { Column, Entity, PrimaryColumn } from 'typeorm';
import { Nullable, TextList } from './columns.js';

/** Something still owed to the outside: a reply, a notice, a publication. Deleted once it is done. */
@Entity('deliveries')
export class DeliveryRow {
  @PrimaryColumn('uuid') id!: string;
  @Column('text') channel!: string;
  /** For people. */
  @Column('text') description!: string;
  @Column('bytea') sealedPayload!: Buffer;
  @Nullable('text') lane!: string | null;
  @Column('integer') attempts!: number;
  /** The pauses after failed attempts, added up since it was queued or an operator retried it. */
  @Nullable('integer') secondsTried!: number | null;
  /** Set while it is being tried. */
  @Nullable('timestamptz') leasedUntil!: Date | null;
  /** Null once given up, until an operator retries it. */
  @Nullable('timestamptz') dueAt!: Date | null;
  @Nullable('text') lastError!: string | null;
  @Column('timestamptz') createdAt!: Date;
}

/** In the database, so that a command queues what only the server knows how to deliver. */
@Entity('subscriptions')
export class SubscriptionRow {
  @PrimaryColumn('text') channel!: string;
  @TextList() events!: string[];
  /** Limits the events to these issuers; none means all. */
  @TextList() issuers!: string[];
}
