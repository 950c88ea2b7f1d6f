import { expect, it, onTestFinished, vi } from 'vitest';
import { Slapd } from '../publishing/slapd.js';
import { PATIENCE } from '../support/mail.js';
import { releases } from './releases.js';
import { Restored } from './restored.js';
import { ldapSettings } from './site.js';

it.for(releases())('what the backup of %s owes a directory is published', async (release) => {
  const [restored, directory] = [new Restored(release), new Slapd()];
  onTestFinished(() => restored.stop().finally(() => directory.stop()));
  await Promise.all([restored.restore(), directory.create()]);
  await restored.start(ldapSettings(directory));

  const owed = () =>
    restored.gateway.sql(`SELECT description, last_error FROM deliveries WHERE channel = 'ldap'`);
  await vi.waitFor(async () => expect(await owed()).toEqual([]), PATIENCE);
  const [entry] = await directory.search('(cn=owed-publication)');
  expect(entry['userCertificate;binary']).toEqual([(await restored.certificateOf('owed-publication')).der]);
});
