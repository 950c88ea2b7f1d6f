import { expect, it } from 'vitest';
import { setStatus } from '../support/status.js';
import type { TestGateway } from '../support/test-gateway.js';
import { eventually, queued } from '../upstream/support.js';
import type { LdapPeer } from './ldap-peer.js';

interface Enrolled {
  der: Buffer;
  serial: string;
  ownEntry: string;
}

interface Site {
  gateway: TestGateway;
  peer: LdapPeer;
  /** As the directory spells it. */
  attribute: string;
  /** Adds an entry that the gateway may read and not write, and returns its name. */
  addProtected: (name: string, mail: string) => Promise<string>;
  enroll: (subject: string) => Promise<Enrolled>;
  placesOf: (certificate: Enrolled) => Promise<string[]>;
}

/** What holds in each kind of directory. */
export function testProtectedHolders({ gateway, peer, attribute, addProtected, enroll, placesOf }: Site) {
  const change = (dn: string, operation: 'add' | 'delete', { der }: Enrolled) =>
    peer.modify(dn, `${operation}: ${attribute}`, `${attribute}:: ${der.toString('base64')}`);

  it('gives a certificate its own entry where it may not write that of the holder, and removes it', async () => {
    const dn = await addProtected('guarded', 'guarded@example.test');
    const [byName, byMail] = [await enroll(dn), await enroll('emailAddress=guarded@example.test,CN=any')];
    expect([await placesOf(byName), await placesOf(byMail)]).toEqual([[byName.ownEntry], [byMail.ownEntry]]);
    await setStatus(gateway, byName.serial, 'keyCompromise');
    expect(await placesOf(byName)).toEqual([]);
    // Another certificate on the holder's entry is no reason to fail.
    await change(dn, 'add', byName);
    await setStatus(gateway, byMail.serial, 'keyCompromise');
    expect(await placesOf(byMail)).toEqual([]);
  });

  it('names an entry that it may not take a revoked certificate off, until someone does', async () => {
    const dn = await addProtected('promoted', 'promoted@example.test');
    const [holder, other] = [await enroll(dn), await enroll(dn)];
    expect(await placesOf(holder)).toEqual([holder.ownEntry]);
    for (const certificate of [other, holder]) await change(dn, 'add', certificate);
    await setStatus(gateway, holder.serial, 'keyCompromise');
    await eventually(gateway, async () =>
      expect(await queued(gateway, 'ldap')).toMatchObject([
        {
          error: expect.stringContaining('may not remove the certificate from CN=promoted,'),
          givenUp: false,
        },
      ]),
    );
    expect((await peer.search('(objectClass=*)')).map((entry) => String(entry.dn))).not.toContain(
      holder.ownEntry,
    );
    await change(dn, 'delete', holder);
    expect(await placesOf(holder)).toEqual([]);
  });
}
