import { afterEach, expect, it } from 'vitest';
import { Approvals } from '#enrollment/issuance/approvals.js';
import { Issuers } from '#issuers/issuers.js';
import { UpstreamCrls } from '#modules/upstream/upstream-crls.js';
import type { UpstreamIssuer } from '#modules/upstream/upstream-issuer.js';
import { setStatus } from '../support/status.js';
import { useGateway } from '../support/test-gateway.js';
import { Ejbca, newIdentity, refusal, unprotected, type Body } from '../upstream/ejbca.js';
import { addUpstream, drained, eventually, newClient, queued, requestOf } from '../upstream/support.js';

const gateway = useGateway();

afterEach(() => gateway.sql('DELETE FROM deliveries'));

async function useCa(name: string, credential: object = { ref: 'ra', secret: 'a secret' }) {
  const identity = await newIdentity(gateway.work, `CA ${name}`);
  const ca = await new Ejbca(identity).start();
  await addUpstream(gateway, name, { url: ca.url, trust: identity.cert, ...credential });
  const answer = (type: string, body: Body | null) => {
    ca.intercept = (asked, usual) => (asked === type ? body : usual());
  };
  return { ca, answer, client: await newClient(gateway, name, name) };
}

/** The errors in a channel, once each of its deliveries has failed or ended. */
const errorsIn = (channel: string) =>
  eventually(gateway, async () => {
    const errors = (await queued(gateway, channel)).map(({ error }) => error);
    expect(errors).not.toContain(null);
    return errors;
  });

it('a refused hold stays owed, though a CRL from before its release shows an earlier one', async () => {
  const { ca, answer, client } = await useCa('stale');
  const { serial } = await client.send();
  await drained(gateway, 'upstream');
  await setStatus(gateway, serial!, 'certificateHold');
  await drained(gateway, 'upstream');
  await gateway.get(UpstreamCrls).fetch((await gateway.get(Issuers).get('stale')) as UpstreamIssuer);
  // Like a CA that makes one CRL a day.
  await gateway.sql(`DELETE FROM upstream_crl_fetches WHERE issuer = 'stale'`);

  // The stand-in knows no release, and takes it for a reason.
  ca.issued[0].reason = undefined;
  await setStatus(gateway, serial!, 'removeFromCRL');
  await drained(gateway, 'upstream');
  ca.issued[0].reason = undefined;

  answer('rr', unprotected(refusal('error', 'badMessageCheck')));
  await setStatus(gateway, serial!, 'certificateHold');
  expect(await errorsIn('upstream')).toEqual([expect.stringContaining('has not revoked')]);
  ca.intercept = undefined;
  await drained(gateway, 'upstream');
  expect(ca.reasons).toEqual(['certificateHold']);
});

it("certRevoked, where it may mean the gateway's own certificate, ends no withdrawal", async () => {
  const { cert, key } = await newIdentity(gateway.work, 'RA');
  const { ca, answer, client } = await useCa('suspended', { cert, key });
  answer('cr', null);
  await client.send();
  const { id } = await requestOf(gateway, 'suspended');
  await eventually(gateway, () => gateway.get(Approvals).reject('test', id));
  answer('cr', refusal('error', 'certRevoked'));
  await eventually(gateway, async () =>
    expect(await queued(gateway, 'withdrawals')).toMatchObject([
      { error: expect.stringContaining('certRevoked') },
    ]),
  );
  ca.intercept = undefined;
  await eventually(gateway, () => expect(ca.reasons).toEqual(['cessationOfOperation']));
});
