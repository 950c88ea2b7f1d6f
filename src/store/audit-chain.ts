// Each audit record has a MAC over its content and the MAC before it, under a key that the database never sees.
import * as z from 'zod';
import { OperatorError } from '#runtime/operator-error.js';
import type { AuditHeadRow, AuditRow } from './entities/installation.js';
import type { Vault } from './vault.js';

/** A place in the chain: the number and MAC of the record before it. */
export interface Link {
  readonly sequence: number;
  readonly mac: Buffer;
}

export interface Stretch {
  readonly from: Link;
  readonly to: Link;
}

export const FIRST_LINK: Link = { sequence: 0, mac: Buffer.alloc(32) };

export const macInHex = z
  .string()
  .regex(/^[0-9a-f]{64}$/)
  .transform((hex) => Buffer.from(hex, 'hex'));

export function recordMac(vault: Vault, previous: Buffer, record: Omit<AuditRow, 'mac'>): Buffer {
  const { id, at, actor, action, target, details } = record;
  return vault.mac(
    'audit record',
    JSON.stringify([previous.toString('hex'), id, at.getTime(), actor, action, target, details]),
  );
}

/** The head has a seal of its own, or cutting records off the end would leave a valid chain. */
export function headAt(vault: Vault, sequence: number, mac: Buffer): AuditHeadRow {
  return { id: true, sequence, mac, seal: vault.mac('audit head', `${sequence}:${mac.toString('hex')}`) };
}

export const emptyHead = (vault: Vault): AuditHeadRow => headAt(vault, FIRST_LINK.sequence, FIRST_LINK.mac);

/** Names the first record that cannot be vouched for. */
export class BrokenChain extends OperatorError {
  constructor(
    readonly record: number,
    problem: string,
  ) {
    super(`Audit record ${record} ${problem}.`);
  }
}

/** Throws unless the record is the one that follows the link. */
export function nextLink(vault: Vault, { sequence, mac }: Link, record: AuditRow): Link {
  if (record.id > sequence + 1) throw new BrokenChain(sequence + 1, 'is missing');
  if (!recordMac(vault, mac, record).equals(record.mac))
    throw new BrokenChain(record.id, 'was changed, moved or inserted');
  return { sequence: record.id, mac: record.mac };
}
