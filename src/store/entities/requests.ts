import { Column, Entity, PrimaryColumn } from 'typeorm';
import type { Json } from '../codec.js';
import { Nullable, TextList } from './columns.js';

/**
 * - challenged: waits for its sender to prove the key or the mailbox
 * - pending: waits for an operator
 * - approved: waits for the issuer
 */
export const OPEN_STATUSES = ['challenged', 'pending', 'approved'] as const;
export const REQUEST_STATUSES = [...OPEN_STATUSES, 'issued', 'revoked', 'refused'] as const;
export type RequestStatus = (typeof REQUEST_STATUSES)[number];

/** What was asked, as text for people. */
export interface RequestDetails {
  readonly names?: readonly string[];
  readonly key?: string;
  readonly keyFingerprint?: string;
  readonly possession?: string;
  readonly extensions?: readonly string[];
  /** Name and value of what the client adds for the approver. */
  readonly notes?: readonly (readonly [string, string])[];
  /** The serial number of the certificate to renew, revoke or recover. */
  readonly serial?: string;
  readonly revocationReason?: string;
  /** What the first approval changed. Release 0.1.0 did not note it. */
  readonly renamed?: readonly ('subject' | 'names')[];
}

@Entity('requests')
export class RequestRow {
  @PrimaryColumn('uuid') id!: string;
  @Column('text') kind!: 'initial' | 'additional' | 'renewal' | 'cross' | 'recovery' | 'revocation';
  @Column('text') status!: RequestStatus;
  /** Recognizes a repeat. Null where a repeat is to be judged afresh, as after a refusal by policy. */
  @Nullable('bytea') fingerprint!: Buffer | null;
  @Nullable('text') profile!: string | null;
  @Column('text') subject!: string;
  @Column('jsonb') details!: RequestDetails;

  /** For people, as in `token printer-7`. */
  @Column('text') requester!: string;
  /** Equal exactly where the credential is the same. */
  @Column('text') credential!: string;
  /** The token of which this request holds one use. */
  @Nullable('uuid') tokenId!: string | null;

  @Column('text') protocol!: string;
  @Column('text') protocolVersion!: string;
  @Column('text') transport!: string;
  @Column('text') peer!: string;
  @TextList() algorithms!: string[];
  /** The address of the way back, in its transport's own terms. */
  @Nullable('jsonb') replyTo!: Json;
  /** Shared by the requests of one message. */
  @Column('uuid') exchangeId!: string;
  @Column('integer') position!: number;
  @Nullable('text') transactionId!: string | null;
  /** The fingerprint of the message that opened the transaction. */
  @Nullable('bytea') opening!: Buffer | null;
  /** What the protocol needs to go on with the transaction. */
  @Nullable('jsonb') protocolState!: Json;

  /** Kept for a request that had to wait, since its key may sign the question about it. */
  @Nullable('bytea') publicKey!: Buffer | null;
  /** Until when one instance is asking the issuer. */
  @Nullable('timestamptz') claimedUntil!: Date | null;
  @Nullable('uuid') certificateId!: string | null;
  /** The certificate differs from what was asked. */
  @Column('boolean') modified!: boolean;
  @Nullable('text') reason!: string | null;
  @Nullable('text') message!: string | null;
  @TextList() approvers!: string[];
  /** The whole request and its secrets, for as long as they are needed. */
  @Nullable('bytea') sealed!: Buffer | null;
  /** When an open request lapses, or a closed one loses what is sealed. */
  @Nullable('timestamptz') expiresAt!: Date | null;
  @Column('timestamptz') createdAt!: Date;
  @Column('timestamptz') updatedAt!: Date;
}

/** What stays of a pruned request whose repeat must still be refused. */
@Entity('pruned_requests')
export class PrunedRequestRow {
  @PrimaryColumn('bytea') fingerprint!: Buffer;
  @Column('uuid') id!: string;
  @Column('text') kind!: RequestRow['kind'];
  @Column('text') reason!: string;
  @Column('timestamptz') refusedAt!: Date;
}
