import { expect, it } from 'vitest';
import { parsePkcs11Uri } from '#modules/hsm/key-location.js';

it('reads a PKCS#11 URI as p11tool prints it', () => {
  const uri = 'pkcs11:model=SoftHSM%20v2;serial=1a;token=Z%C3%BCrich;id=%00%FF;object=a%3Bb;type=private';
  expect(parsePkcs11Uri(`${uri}?module-path=/lib/p11.so`)).toEqual({
    modulePath: '/lib/p11.so',
    token: { label: 'Zürich', serialNumber: '1a', model: 'SoftHSM v2' },
    label: 'a;b',
    id: '00ff',
  });
});

it.each([
  ['/lib/p11.so', 'with a PKCS#11 URI'],
  ['pkcs11:token=t;object=k', 'full path'],
  ['pkcs11:token=t;object=k?module-path=p11.so', 'full path'],
  ['pkcs11:object=k?module-path=/p11.so', 'must name the token'],
  ['pkcs11:token=t;object=?module-path=/p11.so', 'must name the key'],
  ['pkcs11:token=t;object=k;slot-id=1?module-path=/p11.so', 'cannot have "slot-id"'],
  ['pkcs11:token=t;object=k?module-path=/p11.so&pin-value=hunter2', /^Leave the PIN out(?!.*hunter2)/],
])('refuses %s', (uri, message) => {
  expect(() => parsePkcs11Uri(uri)).toThrow(message);
});
