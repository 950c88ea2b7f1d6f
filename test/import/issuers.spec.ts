import { beforeAll, describe, expect, it } from 'vitest';
import { GatewayKeys } from '#issuers/gateway-keys.js';
import { Issuers } from '#issuers/issuers.js';
import { WaitingKeys } from '#modules/import/waiting-keys.js';
import { armor } from '#pki/files/armor.js';
import { parseName } from '#pki/x509/name-parser.js';
import { Party } from '../ca-operations/foreign-pki.js';
import { CA_EXTENSIONS, crlNumberIn, importCa, importCertificates, OldCa } from '../support/old-ca.js';
import { OpenSslCmp, withToken } from '../support/openssl-cmp.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const { work } = gateway;
let root: OldCa;

beforeAll(async () => {
  root = await OldCa.root(work, 'Offline Root');
});

/** Enrolls under the issuer, and has OpenSSL check the certificate up to the root. */
async function expectToIssue(issuer: string, anchor = root) {
  await gateway.profile({ name: issuer, issuer });
  const { cert } = await new OpenSslCmp(gateway, { issuer }).enroll('device', { profile: issuer });
  const chain = await gateway.caFile(issuer);
  expect(await work.openssl('verify', '-CAfile', anchor.cert, '-untrusted', chain, cert)).toContain('OK');
}

describe('issuers import', () => {
  it('warns of a CA whose name others cannot read', async () => {
    const { cert, key } = (await Party.root('CN=#0c064dfc6c6c6572')).files(work);
    const { code, stderr } = await gateway.cli('issuers', 'import', 'unreadable', cert, key);
    expect([code, stderr]).toEqual([
      0,
      expect.stringContaining("Warning: The attribute CN of the CA's name"),
    ]);
  });

  it('takes over a subordinate CA from PKCS#12, with its revocations and CRL number', async () => {
    const ca = await root.subordinate('Issuing CA');
    const lost = await ca.issue('lost');
    await ca.revoke(lost, 'keyCompromise');
    const file = work.fresh('pfx');
    const content = ['-inkey', ca.key, '-in', ca.cert, '-certfile', root.cert];
    await work.openssl(
      'pkcs12',
      '-export',
      '-legacy',
      ...content,
      '-passout',
      'pass:open sesame',
      '-out',
      file,
    );

    const args = ['issuers', 'import', 'corp', file, await ca.crl()];
    expect((await gateway.cli(...args)).stderr).toContain('is needed. Give it with --password-file.');
    const shown = await gateway.cliJson(...args, '--password-file', work.write('open sesame\r\n'));
    expect(shown).toMatchObject({ name: 'corp', subject: 'CN=Issuing CA', generation: 1 });

    await expectToIssue('corp');
    const crl = await gateway.crlText('corp');
    expect(crlNumberIn(crl)).toBe(257);
    expect(crl).toMatch(new RegExp(`Serial Number: ${lost.serial}[^]*Key Compromise`));
  });

  it('numbers CRLs beyond any counter where the last one is not given', async () => {
    const ca = await OldCa.root(work, 'No CRL');
    expect(await importCa(gateway, 'no-crl', [ca.key, ca.cert])).toEqual({ lacksCrl: true });
    const first = crlNumberIn(await gateway.crlText('no-crl'));
    expect(first).toBeGreaterThan(1_700_000_000);
    await ca.revoke(await ca.issue('late'));
    await importCertificates(gateway, [await ca.crl()]);
    expect(crlNumberIn(await gateway.crlText('no-crl'))).toBe(first + 1);
  });

  it('keeps to the name constraints of its whole chain, also in its own certificates', async () => {
    const constrained = (rule: string) => `${CA_EXTENSIONS}\nnameConstraints=critical,${rule}`;
    const top = await OldCa.root(work, 'Constrained Root', {
      extensions: constrained('permitted;DNS:example.com'),
    });
    const ca = await top.subordinate(
      'Constrained CA',
      constrained('permitted;dirName:plant\n[plant]\nO=Plant'),
    );
    await importCa(gateway, 'bound', [ca.key, ca.cert, top.cert]);
    await gateway.profile({ name: 'bound', issuer: 'bound' });
    const ask = async (subject: string, host: string) =>
      new OpenSslCmp(gateway, { issuer: 'bound' }).request('ir', [
        ...withToken(await gateway.token({ profile: 'bound' })),
        ...['-subject', subject, '-sans', host],
      ]);
    expect((await ask('/O=Plant/CN=pump', 'pump.example.org')).output).toMatch(
      /cannot certify .*pump.example.org.*CN=Constrained Root/,
    );
    expect((await ask('/O=Office/CN=pump', 'pump.example.com')).output).toMatch(
      /cannot certify .*O=Office.*CN=Constrained CA/,
    );
    expect((await ask('/O=Plant/CN=pump', 'pump.example.com')).holder).toBeDefined();

    const issuer = await gateway.get(Issuers).get('bound');
    await gateway.get(GatewayKeys).responder(issuer);
    await gateway.get(GatewayKeys).statusKey(issuer, issuer.current);
    const issued = await gateway.sql(`SELECT der FROM certificates WHERE issuer = 'bound'`);
    const files = issued.map(({ der }) => work.write(armor('CERTIFICATE', der)));
    const verdicts = await work.openssl('verify', '-CAfile', top.cert, '-untrusted', ca.cert, ...files);
    expect(verdicts.match(/: OK/g)).toHaveLength(3);
  });

  it('takes a root of X.509 version 1', async () => {
    const ca = await OldCa.root(work, 'Version 1', { extensions: '' });
    await importCa(gateway, 'v1', [ca.cert, ca.key]);
    expect((await gateway.get(Issuers).get('v1')).current.certificate.version).toBe(1);
    await expectToIssue('v1', ca);
  });

  it('changes nothing the second time, and takes a renewed certificate for the same key', async () => {
    const ca = await root.subordinate('Renewed CA');
    const files = [ca.key, ca.cert, root.cert, await ca.crl()];
    const records = () => gateway.sql(`SELECT action FROM audit WHERE target = 'renewed' ORDER BY id`);
    await importCa(gateway, 'renewed', files);
    const before = await records();
    await importCa(gateway, 'renewed', files);
    expect(await records()).toEqual(before);

    const { path } = await work.csr({ name: 'Renewed CA', key: ca.key });
    await importCa(gateway, 'renewed', [await root.sign(path, CA_EXTENSIONS, '-days', '200')]);
    const { keys } = await gateway.get(Issuers).get('renewed');
    expect(keys).toHaveLength(1);
    expect(Number(keys[0].certificate.notAfter)).toBeGreaterThan(Date.now() + 199 * 86_400_000);
    expect(await records()).toEqual([...before, { action: 'issuer.key-updated' }]);
  });

  const withRoot = ({ key, cert }: { key: string; cert: string }) => [key, cert, root.cert];

  it.each<[string, () => Promise<string[]>, string]>([
    ["another certificate's key", async () => [await work.key(), root.cert], 'private key does not match'],
    ['no key', async () => [root.cert], 'no private key'],
    ['no certificate', async () => [root.key], 'no certificate'],
    [
      'a certificate that is no CA',
      async () => withRoot(await root.issue('leaf')),
      'is not a CA certificate',
    ],
    [
      'a CA that may not sign CRLs',
      async () => withRoot(await root.issue('x', 'basicConstraints=CA:TRUE\nkeyUsage=keyCertSign')),
      'lacks the key usage cRLSign',
    ],
    [
      'an expired CA',
      async () =>
        withRoot(
          await root.issue(
            'x',
            CA_EXTENSIONS,
            '-startdate',
            '20100101000000Z',
            '-enddate',
            '20110101000000Z',
          ),
        ),
      'expired at 2011',
    ],
    [
      'a chain with a gap',
      async () => withRoot(await (await root.subordinate('Middle')).subordinate('x')),
      'the certificate of "CN=Middle" is missing',
    ],
    [
      'a root that only has the right name',
      async () => withRoot(await (await OldCa.root(work, 'Offline Root')).subordinate('x')),
      'does not verify under the given certificate',
    ],
    [
      'a chain through a certificate that is no CA',
      async () => {
        const middle = await root.subordinate('Leaf', 'basicConstraints=CA:FALSE');
        return [...withRoot(await middle.subordinate('x')), middle.cert];
      },
      '"CN=Leaf" is not a CA',
    ],
    [
      'a CA below a path length of 0',
      async () => {
        const middle = await root.subordinate('Last', 'basicConstraints=CA:TRUE,pathlen:0');
        return [...withRoot(await middle.subordinate('x')), middle.cert];
      },
      'allows no CA this far below it',
    ],
    [
      'a CA that its root has revoked',
      async () => {
        const ca = await root.subordinate('x');
        await root.revoke(ca);
        return [...withRoot(ca), await root.crl()];
      },
      'is revoked',
    ],
    [
      'the CRL of another key',
      async () => [root.key, root.cert, await (await OldCa.root(work, 'Offline Root')).crl()],
      'was not signed with this key',
    ],
    [
      'the subject of another issuer',
      async () => {
        const ca = await root.subordinate('Twin');
        await importCa(gateway, 'twin', withRoot(ca));
        return withRoot(ca);
      },
      'The issuer twin already has the subject',
    ],
  ])('refuses %s', async (_, files, message) => {
    await expect(importCa(gateway, 'refused', await files())).rejects.toThrow(message);
    expect(await gateway.sql(`SELECT name FROM issuers WHERE name = 'refused'`)).toEqual([]);
  });

  it('never puts another CA in the place of an issuer', async () => {
    await expect(importCa(gateway, 'default', [root.key, root.cert])).rejects.toThrow('exists already');
  });
});

describe('issuers csr', () => {
  const request = async (name: string, options = {}) =>
    work.write(armor('CERTIFICATE REQUEST', await gateway.get(WaitingKeys).request('test', name, options)));

  it('makes a request for an offline root, and issues once the chain is installed', async () => {
    const { stdout } = await gateway.cli('issuers', 'csr', 'sub', '--subject', 'CN=Sub CA', '--key', 'P-384');
    const csr = work.write(stdout);
    expect(await work.openssl('req', '-in', csr, '-verify', '-text')).toMatch(
      /P-384[^]*CA:TRUE[^]*verify OK/,
    );
    expect(String(work.read(await request('sub')))).toBe(stdout);
    await expect(gateway.profile({ name: 'early', issuer: 'sub' })).rejects.toThrow('There is no issuer sub');

    const stranger = await root.subordinate('Sub CA');
    await expect(importCa(gateway, 'sub', [stranger.cert, root.cert])).rejects.toThrow('does not match');
    const cert = await root.sign(csr);
    await expect(importCa(gateway, 'sub', [cert])).rejects.toThrow('"CN=Offline Root" is missing');

    const chain = work.fresh('p7b');
    await work.openssl('crl2pkcs7', '-nocrl', '-certfile', root.cert, '-certfile', cert, '-out', chain);
    expect(await importCa(gateway, 'sub', [chain])).toEqual({ lacksCrl: false });
    await expectToIssue('sub');
    expect(crlNumberIn(await gateway.crlText('sub'))).toBe(1);
  });

  it('keeps an earlier key while a second request is made, and then gives the CA its next key', async () => {
    const first = await request('twice', { subject: parseName('CN=Twice') });
    const second = await request('twice', { subject: parseName('CN=Twice') });
    await importCa(gateway, 'twice', [await root.sign(first), root.cert]);
    const number = crlNumberIn(await gateway.crlText('twice'));

    const backdated = await root.sign(second, CA_EXTENSIONS, '-startdate', '20200101000000Z');
    await expect(importCa(gateway, 'twice', [backdated])).rejects.toThrow('oldest first');
    await importCa(gateway, 'twice', [await root.sign(second)]);
    expect((await gateway.get(Issuers).get('twice')).current.generation).toBe(2);
    expect(await gateway.get(WaitingKeys).of('twice')).toEqual([]);
    expect(crlNumberIn(await gateway.crlText('twice'))).toBe(number + 1);
    await expectToIssue('twice');
  });
});
