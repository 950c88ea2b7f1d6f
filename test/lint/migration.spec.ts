import { generateKeyPairSync } from 'node:crypto';
import { expect, it } from 'vitest';
import * as der from '#pki/asn1/der.js';
import { sha256 } from '#pki/crypto/digest.js';
import { keyIdentity, publicKeyOf, publicNumber } from '#pki/crypto/public-key.js';
import type { Certificate } from '#pki/x509/certificate.js';
import { COMMON_NAME } from '#pki/x509/name-attributes.js';
import { formatSerial } from '#pki/x509/serial.js';
import { asHolder, cmpClient } from '../support/cmp-client.js';
import { newEcKey } from '../support/cmp-crypto.js';
import { useGateway } from '../support/test-gateway.js';
import { attribute, nameFrom, rawCrmf, type RawRequest } from './encodings.js';

const gateway = useGateway();
const { send } = cmpClient(gateway);

const newDsaKey = () => generateKeyPairSync('dsa', { modulusLength: 1024, divisorLength: 160 }).privateKey;
const earlierIdentity = ({ publicKey }: Certificate) => sha256(der.integer(publicNumber(publicKey)));

it('bars and look-ups by name outlive the change of stored identities', async () => {
  await gateway.profile({
    name: 'old',
    keepEncoding: true,
    keys: { types: ['dsa', 'P-256'], minimumBits: 1024 },
  });
  const token = await gateway.token({ profile: 'old', uses: 10 });
  const ask = (request: RawRequest) => send(rawCrmf(request, { token }));
  const [barred, sound, ec] = [newDsaKey(), newDsaKey(), newEcKey()];
  const subject = nameFrom(
    [attribute('2.5.4.8', der.printableString(''))],
    [attribute(COMMON_NAME, der.utf8String('a'))],
  );
  const certificates = [(await ask({ key: barred })).certificate, (await ask({ key: sound })).certificate];
  const { certificate: named } = await ask({ key: ec, subject });

  for (const certificate of certificates) {
    await gateway.sql('UPDATE certificates SET key_identity = $1 WHERE serial = $2', [
      earlierIdentity(certificate),
      formatSerial(certificate.serial),
    ]);
  }
  await gateway.sql('INSERT INTO compromised_keys VALUES ($1, now())', [earlierIdentity(certificates[0])]);
  await gateway.sql(
    `UPDATE certificates SET comparable_subject = 'CN=a,ST=' WHERE comparable_subject = 'CN=a'`,
  );
  await gateway.sql(`DELETE FROM migrations WHERE name LIKE 'Identities%'`);
  await gateway.restart();

  expect(await gateway.sql('SELECT key_identity FROM compromised_keys')).toEqual([
    { key_identity: keyIdentity(publicKeyOf(barred)) },
  ]);
  expect((await ask({ key: barred })).text).toContain('compromised');
  const renew = (certificate: Certificate, key: RawRequest['key']) =>
    send(
      rawCrmf(
        { key: newEcKey(), subject: certificate.subject.der },
        { ...asHolder(certificate, key), extraCerts: [], type: 'kur' },
      ),
    );
  expect((await renew(certificates[0], barred)).text).toContain('compromised');
  expect((await renew(certificates[1], sound)).certificate).toBeDefined();
  expect((await renew(named, ec)).certificate).toBeDefined();
});
