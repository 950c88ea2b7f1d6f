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
  @Column('integer') attempts!: number;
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
