import { expect, it } from 'vitest';
import { newEcKey } from '../support/cmp-crypto.js';
import { passwordMac } from '../support/cmp-messages.js';
import { useGateway } from '../support/test-gateway.js';
import { inTheClear, rightsClient } from './support.js';

const gateway = useGateway();
const { archiving, ask, enroll, grantRa, renew, revoke } = rightsClient(gateway);

it('the rules hold for what format 1 has stored', async () => {
  await gateway.profile({ name: 'new' });
  await gateway.profile({ name: 'old', renewal: { successor: 'new' }, keys: { archive: true } });
  const token = await gateway.token({ profile: 'old', uses: 2, revocationSecret: true });
  const device = await ask('ir', { token });
  const migrated = await renew(device.signed, device.certificate);
  const ra = await enroll('CN=RA');
  await grantRa(ra.certificate, 'old');
  const renewedRa = await renew(ra.signed, ra.certificate);
  const taken = await renew(ra.signed, device.certificate);
  const takenFurther = await renew(taken.signed, taken.certificate);
  const key = newEcKey();
  const archived = await ask('ir', { token }, { key, controls: [await archiving(key)] });
  const fleet = await gateway.token({ uses: 2, revocationSecret: true });
  const [lost, neighbour] = [await ask('ir', { token: fleet }), await ask('ir', { token: fleet })];
  await gateway.post('/cmc', await inTheClear(fleet.revocationSecret, lost.certificate));

  await gateway.sql(`
    ALTER TABLE certificates DROP branch, DROP revocation_secret_set_at;
    ALTER TABLE archived_keys DROP key_identity;
    DROP TABLE disclosed_secrets;
    DELETE FROM migrations WHERE name LIKE 'Rights%'`);
  await gateway.restart();

  for (const { signed } of [taken, takenFurther])
    expect((await revoke(signed, migrated.certificate)).status).toBe(2);
  expect(
    (await revoke({ signer: passwordMac(fleet.revocationSecret) }, neighbour.certificate)).text,
  ).toContain('in the clear');
  expect((await revoke(takenFurther.signed, taken.certificate)).status).toBe(0);
  expect((await revoke(renewedRa.signed, ra.certificate)).status).toBe(0);
  expect((await revoke(migrated.signed, device.certificate)).status).toBe(0);
  expect((await ask('ir', { token: await gateway.token() }, { key })).text).toContain('An archived key');
  expect((await revoke({ signer: passwordMac(token.revocationSecret) }, archived.certificate)).status).toBe(
    0,
  );
});
