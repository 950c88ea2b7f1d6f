import { Column, Entity, PrimaryColumn } from 'typeorm';

/** How often something has happened, such as a mail to one address, until the count is forgotten. */
@Entity('mail_tallies')
export class MailCounterRow {
  @PrimaryColumn('text') key!: string;
  @Column('integer') count!: number;
  @Column('timestamptz') expiresAt!: Date;
}
