import { X509Certificate } from 'node:crypto';
import { beforeAll, describe, expect, it } from 'vitest';
import { IssuerStore } from '#issuers/issuer-store.js';
import { databaseKeyStore, Issuers } from '#issuers/issuers.js';
import { LocalCas } from '#issuers/local-cas.js';
import { KeyUpdates } from '#modules/ca-operations/key-updates.js';
import { exportPrivateKey } from '#pki/crypto/key-generation.js';
import { decodeCertificate } from '#pki/x509/certificate.js';
import { decodeCrl } from '#pki/x509/crl.js';
import { basicConstraints, nameConstraints } from '#pki/x509/extension-builder.js';
import { parseSubtree } from '#pki/x509/name-constraints.js';
import { Catalog } from '#store/catalog.js';
import { Ledger } from '#store/ledger.js';
import { OpenSslCmp, signedBy, withToken, type Holder } from '../support/openssl-cmp.js';
import { useGateway } from '../support/test-gateway.js';
import { crlPem, Party } from './foreign-pki.js';

const gateway = useGateway();
const { work } = gateway;
const client = new OpenSslCmp(gateway);

const fetched = async (path: string) => work.write((await gateway.request(path)).body);
const verify = async (root: string, ...args: string[]) =>
  (await work.run('openssl', ['verify', '-x509_strict', '-CAfile', root, ...args])).output;
const rekey = (name: string, options = {}) => gateway.get(KeyUpdates).rekey('test', name, options);

describe('issuers rekey', () => {
  let before: Holder, doomed: Holder, after: Holder, oldRoot: string, newRoot: string;
  let printed: Record<'oldWithNew' | 'newWithOld' | 'newWithNew', string>;

  beforeAll(async () => {
    [before, doomed, oldRoot] = [
      await client.enroll('before'),
      await client.enroll('doomed'),
      await gateway.caFile(),
    ];
    expect((await gateway.request('/ca/default/links.pem')).status).toBe(404);
    printed = await gateway.cliJson('issuers', 'rekey', 'default');
    await gateway.get(Catalog).refresh();
    [after, newRoot] = [await client.enroll('after'), await gateway.caFile()];
  });

  it('makes the three certificates of RFC 4210 §4.4.1', () => {
    const [old, oldWithNew, newWithOld, newWithNew] = [
      work.read(oldRoot),
      printed.oldWithNew,
      printed.newWithOld,
      printed.newWithNew,
    ].map((pem) => new X509Certificate(pem));
    expect(newWithNew.raw).toEqual(new X509Certificate(work.read(newRoot)).raw);
    expect(newWithNew.publicKey.equals(old.publicKey)).toBe(false);
    for (const [link, key, signer] of [
      [oldWithNew, old, newWithNew],
      [newWithOld, newWithNew, old],
      [newWithNew, newWithNew, newWithNew],
    ]) {
      expect(link).toMatchObject({
        subject: old.subject,
        issuer: old.subject,
        ca: true,
        validFrom: key.validFrom,
      });
      expect([link.publicKey.equals(key.publicKey), link.verify(signer.publicKey)]).toEqual([true, true]);
    }
    expect([oldWithNew.validTo, newWithOld.validTo]).toEqual([old.validTo, old.validTo]);
  });

  it('lets either root verify what the other key signed, by the links alone', async () => {
    for (const [root, { cert }, query] of [
      [oldRoot, after, '?key=1'],
      [newRoot, before, ''],
    ] as const) {
      const links = await fetched(`/ca/default/links.pem${query}`);
      expect(await verify(root, cert)).toContain('verification failed');
      expect(await verify(root, '-untrusted', links, cert)).toContain(': OK');
    }
  });

  it('renews an old certificate under the new key, for a client that trusts only the old root', async () => {
    const cert = work.fresh('pem');
    await work.openssl(
      ...[
        'cmp',
        '-cmd',
        'kur',
        '-server',
        `${gateway.url}/cmp`,
        ...signedBy(before),
        '-newkey',
        await work.key(),
      ],
      ...['-trusted', oldRoot, '-out_trusted', oldRoot, '-certout', cert],
    );
    expect(await verify(newRoot, cert)).toContain(': OK');
  });

  it('revokes an old certificate, on a CRL that verifies under the old key', async () => {
    expect((await client.revoke(doomed)).code).toBe(0);
    const address = /URI:(\S+\.crl\S*)/.exec(
      await work.openssl('x509', '-in', doomed.cert, '-noout', '-text'),
    )![1];
    const { pathname, search } = new URL(address);
    const crl = work.write(crlPem({ der: (await gateway.request(pathname + search)).body }));
    expect(await verify(oldRoot, '-crl_check', '-CRLfile', crl, doomed.cert)).toContain(
      'certificate revoked',
    );
    expect(await verify(oldRoot, '-crl_check', '-CRLfile', crl, before.cert)).toContain(': OK');
    expect(await gateway.crlText()).toContain(doomed.serial.toUpperCase());
    expect((await client.request('kur', signedBy(doomed))).output).toContain('certRevoked');
  });

  it('still reaches the first root after a second update, to another type of key', async () => {
    await rekey('default', { key: 'P-384' });
    const cert = work.fresh('pem');
    await work.openssl(
      ...[
        'cmp',
        '-cmd',
        'ir',
        '-server',
        `${gateway.url}/cmp`,
        ...withToken(await gateway.token()),
        '-subject',
        '/CN=third',
      ],
      ...['-newkey', await work.key(), '-out_trusted', oldRoot, '-certout', cert],
    );
    expect(await work.openssl('x509', '-in', cert, '-noout', '-text')).toContain('ecdsa-with-SHA384');
    expect(await verify(oldRoot, '-untrusted', await fetched('/ca/default/links.pem?key=1'), cert)).toContain(
      ': OK',
    );
    expect(
      await verify(await gateway.caFile(), '-untrusted', await fetched('/ca/default/links.pem'), before.cert),
    ).toContain(': OK');
  });
});

describe('the next key', () => {
  const adopt = (name: string, ca: Party, ...above: Party[]) =>
    gateway.get(Ledger).write((change) =>
      gateway.get(LocalCas).add(change, 'test', name, {
        chain: [ca.certificate.der, ...above.map(({ certificate }) => certificate.der)],
        privateKey: { store: 'database', material: exportPrivateKey(ca.key) },
        digest: 'sha256',
        crlNumber: 500n,
      }),
    );

  it('is one that the clients of a legacy CA can verify', async () => {
    const text = await work.openssl(
      'x509',
      '-inform',
      'DER',
      '-in',
      work.write((await rekey('legacy')).newWithNew),
      '-text',
    );
    expect(text).toMatch(/sha1WithRSAEncryption.*2048 bit/s);
  });

  it("keeps the root's constraints and goes on with its CRL numbers", async () => {
    const limits = [basicConstraints(true, 0), nameConstraints([parseSubtree('dns:example.com')], [])];
    await adopt('narrow', await Party.root('CN=Narrow', { extensions: limits }));
    for (const link of Object.values(await rekey('narrow')))
      expect(decodeCertificate(link).extensions).toEqual(expect.arrayContaining(limits));
    expect(decodeCrl((await gateway.request('/ca/narrow.crl')).body).number).toBeGreaterThan(500n);
  });

  it('is made once when two operators ask at the same moment', async () => {
    await adopt('busy', await Party.root('CN=Busy'));
    const results = await Promise.allSettled([rekey('busy'), rekey('busy')]);
    expect(results.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected']);
    expect((await gateway.get(Issuers).get('busy')).keys).toHaveLength(2);
  });

  it('is not made in software for a key that is kept in another store', async () => {
    gateway.get(Issuers).addKeyStore({ ...databaseKeyStore, name: 'safe' });
    const { certificate, key } = await Party.root('CN=Safe');
    const privateKey = { store: 'safe', material: exportPrivateKey(key) };
    await gateway
      .get(Ledger)
      .write((change) =>
        gateway
          .get(LocalCas)
          .add(change, 'test', 'safe', { chain: [certificate.der], privateKey, digest: 'sha256' }),
      );
    await expect(rekey('safe')).rejects.toThrow('would make one in software');
  });

  it('is refused for a subordinate CA, an expired root, and a key that is elsewhere', async () => {
    const root = await Party.root('CN=Parent');
    await adopt('child', await root.ca(), root);
    await adopt('lapsed', await Party.root('CN=Lapsed', { to: -1 }));
    await gateway.get(Ledger).write(async (change) => {
      await gateway.get(IssuerStore).addIssuer(change, 'test', 'keyless', 'local');
      await gateway
        .get(IssuerStore)
        .addKey(change, 'test', 'keyless', { chain: [root.certificate.der], digest: 'sha256' });
    });
    await expect(rekey('child')).rejects.toThrow('is not a root');
    await expect(rekey('lapsed')).rejects.toThrow('has expired');
    await expect(rekey('keyless')).rejects.toThrow('has its key elsewhere');
    await expect(rekey('nobody')).rejects.toThrow('There is no issuer');
  });
});
