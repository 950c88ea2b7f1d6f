import { expect, it } from 'vitest';
import { parseProfile } from './profiles.js';

const POLICIES = '2.5.29.32';

it.each([
  [{ names: { allow: ['example.com'] } }, 'names.allow.0 must be a type and a name'],
  [{ names: { allow: ['dns:a.test', 'dns:*.example.com'] } }, 'names.allow.1 must be'],
  [{ names: { allow: ['other:srv'] } }, 'names.allow.0 must be'],
  [{ names: { allow: 'dns:a.test' } }, 'names.allow must be a list'],
  [{ names: { deny: ['ip:10.0.0.0/33'] } }, 'names.deny.0 must be'],
  [{ names: { deny: ['ip:fe80::1%eth0'] } }, 'names.deny.0 must be'],
  [{ names: { deny: ['dn:Example'] } }, 'names.deny.0 must be'],
  [{ names: { deny: ['upn:*'] } }, 'names.deny.0 must be'],
  [{ names: { subject: ['CN'] } }, 'names.subject must give a rule for each attribute'],
  [{ names: { subject: { CN: null } } }, 'names.subject.CN must be a rule'],
  [{ names: { subject: { Name: {} } } }, 'names.subject.Name must be an attribute'],
  [{ names: { subject: { CN: {}, '2.5.4.3': {} } } }, 'must not repeat the attribute CN'],
  [{ names: { subject: { CN: { requird: true } } } }, 'names.subject.CN.requird is not known'],
  [{ names: { subject: { CN: { pattern: '(' } } } }, 'CN.pattern must be a regular expression'],
  [{ names: { subject: { CN: { max: 0 } } } }, 'CN.max must be a whole number'],
  [{ names: { subject: { postalCode: { fixed: 10115 } } } }, 'put a number in quotes'],
  [{ names: { subject: { O: { fixed: 'a', pattern: 'b' } } } }, 'must not have both fixed and pattern'],
  [{ names: { copyCommonName: true, types: ['email'] } }, 'needs dns among its names.types'],
  [{ names: { copyCommonName: true }, certificateVersion: 1 }, 'needs certificateVersion 3'],
  [{ policies: ['1.2.3'], certificateVersion: 1 }, 'needs certificateVersion 3'],
  [{ policies: ['1.40.1'] }, 'policies.0 must be an OID'],
  [{ policies: ['2.25.329800735698586629295641978511506172918'] }, 'not all relying parties read'],
  [{ policies: ['1.2.3', '1.2.4', '1.2.3'] }, 'has 1.2.3 twice'],
  [{ policies: ['1.2.3'], extensions: { copy: [POLICIES] } }, `cannot also have ${POLICIES}`],
  [
    { policies: ['1.2.3'], extensions: { add: [{ id: POLICIES, value: '3000' }] } },
    `cannot also have ${POLICIES}`,
  ],
])('the profile %j is refused', (fields, sentence) => {
  expect(() => parseProfile({ name: 'p', ...fields })).toThrow(sentence);
});

it('a profile without the field policies may still add or copy the extension', () => {
  expect(parseProfile({ name: 'p', extensions: { copy: [POLICIES] } }).extensions.copy).toEqual([POLICIES]);
});
