// Each audit record has a MAC over its content and the MAC before it, under a key that the database never sees.
import type { AuditHeadRow, AuditRow } from './entities/installation.js';
import type { Vault } from './vault.js';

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

export const emptyHead = (vault: Vault): AuditHeadRow => headAt(vault, 0, Buffer.alloc(32));
