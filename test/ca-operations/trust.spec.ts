import { generateKeyPairSync } from 'node:crypto';
import { afterEach, describe, expect, it } from 'vitest';
import { Certificates, operatorOrigin } from '#enrollment/certificates/certificates.js';
import type { ProfileInput } from '#enrollment/profiles/profile.js';
import { TrustAnchors } from '#modules/ca-operations/trust-anchors.js';
import * as der from '#pki/asn1/der.js';
import { createSigner } from '#pki/crypto/signature.js';
import type { Crl } from '#pki/x509/crl.js';
import * as ext from '#pki/x509/extension-builder.js';
import { parseGeneralName } from '#pki/x509/general-name.js';
import { parseSubtree } from '#pki/x509/name-constraints.js';
import { DAY } from '#runtime/clock.js';
import { readCertificates, readPkiFiles } from '#runtime/read-pki-files.js';
import { CmcClient, fullRequest, newKey, nonce, tcr } from '../support/cmc-messages.js';
import { ir, sendCmp } from '../support/cmp-messages.js';
import { OpenSslCmp, signedBy } from '../support/openssl-cmp.js';
import { useGateway } from '../support/test-gateway.js';
import { crlPem, Party, type Shape } from './foreign-pki.js';

const gateway = useGateway();
const { work } = gateway;
let count = 0;

afterEach(() => void (gateway.clock.offset = 0));

const add = (name: string, cas: Party[], crls: Crl[] = [], rule?: 'required' | 'optional') =>
  gateway.get(TrustAnchors).add('test', name, { certificates: cas.map((ca) => ca.certificate), crls }, rule);

/** A root and an intermediate with their CRLs, and a profile of the same name that admits their holders. */
async function vendor({ external, ...profile }: Partial<ProfileInput> = {}, shape?: Shape) {
  const name = `vendor-${++count}`;
  const root = await Party.root(`CN=Root ${count},O=Vendor`);
  const factory = await root.ca(`CN=Factory ${count},O=Vendor`, shape);
  await add(name, [factory, root], [await root.crl(), await factory.crl()]);
  await gateway.profile({ name, ...profile, external: { trustAnchors: [name], ...external } });
  return { name, root, factory };
}

function enroll(
  device: Party,
  { cas = [] as Party[], args = [] as string[], path = '/cmp', issuer = 'default' } = {},
) {
  const extra = cas.length > 0 ? ['-extracerts', work.write(cas.map((ca) => ca.pem).join(''))] : [];
  return new OpenSslCmp(gateway, { path, issuer }).request('ir', [
    ...signedBy(device.files(work)),
    ...extra,
    ...args,
  ]);
}

async function expectRefusal(attempt: ReturnType<typeof enroll>, ...texts: string[]) {
  const { holder, output } = await attempt;
  for (const text of texts) expect(output).toContain(text);
  expect(holder).toBeUndefined();
}

describe('an ir signed with an external certificate', () => {
  it('gets its own names, is confirmed, and then renews like any other', async () => {
    const { name, factory } = await vendor();
    const names = ext.subjectAltName([parseGeneralName('unit7.example.com')], false);
    const { holder, output } = await enroll(await factory.leaf(undefined, { extensions: [names] }));
    expect(output).toContain('received PKICONF');
    expect(holder!.x509).toMatchObject({
      subject: 'O=Vendor\nCN=unit 7',
      subjectAltName: 'DNS:unit7.example.com',
    });
    expect(await gateway.certificate(holder!.serial)).toMatchObject({ status: 'active', profile: name });
    await new OpenSslCmp(gateway).obtain('kur', signedBy(holder!));
  });

  it('gets other names only where the profile says so', async () => {
    const args = ['-subject', '/CN=someone else'];
    await expectRefusal(enroll(await (await vendor()).factory.leaf(), { args }), 'is not allowed');
    const { factory } = await vendor({ external: { names: 'any' } });
    expect((await enroll(await factory.leaf(), { args })).holder!.x509.subject).toBe('CN=someone else');
  });

  it('stays out of a profile that names another anchor', async () => {
    const [own, other] = [await vendor(), await vendor({ external: { names: 'any' } })];
    const device = await own.factory.leaf();
    const path = `/cmp/${other.name}`;
    await expectRefusal(enroll(device, { path, args: ['-subject', '/CN=someone else'] }), 'is not allowed');
    expect((await gateway.certificate((await enroll(device, { path })).holder!.serial)).profile).toBe(
      own.name,
    );
  });

  it('chooses by its address among the profiles that name its anchor, and is answered by that CA', async () => {
    const { name, factory } = await vendor();
    await gateway.profile({ name: 'z-old', issuer: 'legacy', external: { trustAnchors: [name] } });
    const { holder, output } = await enroll(await factory.leaf(), { path: '/cmp/z-old', issuer: 'legacy' });
    expect(output).toContain('received PKICONF');
    expect((await gateway.certificate(holder!.serial)).profile).toBe('z-old');
  });

  it('may bring an intermediate of its own only where CRLs are optional', async () => {
    const { name, root } = await vendor();
    const line = await root.ca('CN=Line,O=Vendor');
    const device = await line.leaf();
    await expectRefusal(enroll(device, { cas: [line] }), 'there is no CRL of "CN=Line');
    await add(name, [], [], 'optional');
    expect((await enroll(device, { cas: [line] })).holder).toBeDefined();
    await add(name, [], [await root.crl([line])]);
    await expectRefusal(enroll(device, { cas: [line] }), '"CN=Line,O=Vendor" is revoked');
  });
});

it('a CMC request signed with an external certificate gets its own names, unless it is revoked or a stranger', async () => {
  const { name, factory } = await vendor();
  const [device, key] = [await factory.leaf(), newKey()];
  const ask = async (signer: Party, subject = 'CN=unit 7,O=Vendor') =>
    new CmcClient(gateway).send(
      fullRequest({ controls: [nonce()], requests: [await tcr(1, key, { subject })] }, signer),
    );
  const { serial } = (await ask(device)).certificateFor(key);
  expect(await gateway.certificate(serial.toString(16))).toMatchObject({ status: 'active', profile: name });

  const otherName = await ask(device, 'CN=someone else');
  const stranger = await ask(await (await Party.root('CN=Stranger')).leaf());
  await add(name, [], [await factory.crl([device])]);
  const revoked = await ask(device);
  expect([otherName.text, revoked.text]).toEqual([
    expect.stringContaining('is not allowed'),
    expect.stringContaining('is revoked'),
  ]);
  for (const { verdicts } of [otherName, stranger, revoked])
    expect(verdicts).toEqual([expect.stringContaining('failed')]);
});

describe('who gets nothing', () => {
  it('the holder under a namesake of the anchor', async () => {
    await vendor();
    const root = await Party.root(`CN=Root ${count},O=Vendor`);
    const factory = await root.ca(`CN=Factory ${count},O=Vendor`);
    await expectRefusal(
      enroll(await factory.leaf(), { cas: [factory, root] }),
      'signerNotTrusted',
      'no trust anchor',
    );
  });

  it('the holder under an anchor that no profile names', async () => {
    const root = await Party.root('CN=Unnamed');
    await add('unnamed', [root], [await root.crl()]);
    await expectRefusal(enroll(await root.leaf()), 'no trust anchor that a profile names');
  });

  it.each<[string, Shape, string]>([
    ['expired', { to: -1 }, 'has expired'],
    [
      'with an unknown critical extension',
      { extensions: [ext.extension('1.2.3.4', der.NULL, true)] },
      '1.2.3.4',
    ],
    ['for key agreement only', { extensions: [ext.keyUsage(['keyAgreement'])] }, 'does not allow signatures'],
    ['signed with SHA-1', { digest: 'sha1' }, 'does not take SHA-1'],
    [
      'with a name that is excluded',
      { extensions: [ext.subjectAltName([parseGeneralName('a.bank.example')], false)] },
      'may not certify',
    ],
  ])('a certificate %s', async (_, shape, problem) => {
    const { factory } = await vendor(
      {},
      { extensions: [ext.nameConstraints([], [parseSubtree('dns:bank.example')])] },
    );
    await expectRefusal(enroll(await factory.leaf(undefined, shape)), problem);
  });

  it('a certificate that a device has signed, or a CA beyond the path length', async () => {
    const { factory } = await vendor({}, { extensions: [ext.basicConstraints(true, 0)] });
    const [device, line] = [await factory.leaf('CN=device'), await factory.ca('CN=Line')];
    await expectRefusal(enroll(await device.leaf(), { cas: [device] }), '"CN=device" is not a CA');
    await expectRefusal(enroll(await line.leaf(), { cas: [line] }), 'its chain is longer');
  });

  it('a certificate from the moment that a new CRL lists it', async () => {
    const { name, factory } = await vendor();
    const [lost, kept] = [await factory.leaf(), await factory.leaf()];
    await add(name, [], [await factory.crl([lost])]);
    await expectRefusal(enroll(lost), 'certRevoked');
    expect((await enroll(kept)).holder).toBeDefined();
  });

  it('anyone, once the CRL is out of date', async () => {
    const device = await (await vendor()).factory.leaf();
    gateway.clock.offset = 8 * DAY;
    await expectRefusal(enroll(device), 'is out of date');
  });

  it('someone who has the certificate and not its key', async () => {
    const { certificate } = await (await vendor()).factory.leaf();
    const signer = createSigner(generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey);
    const answer = await sendCmp(gateway, ir({ signer, extraCerts: [certificate.der] }, { subject: null }));
    expect(answer).toMatchObject({ type: 'error', failures: ['badMessageCheck'] });
  });

  it('a request whose signer is revoked while it waits for approval', async () => {
    const { name, factory } = await vendor({ approvals: 1 });
    const waitingFor = async ({ key, certificate }: Party) => {
      await sendCmp(
        gateway,
        ir({ signer: createSigner(key), extraCerts: [certificate.der] }, { subject: null }),
      );
      return (await gateway.pending()).find(
        ({ subject }) => subject === `CN=${certificate.subject.rdns[0][0].value}`,
      )!.id;
    };
    const [lost, kept] = [await factory.leaf('CN=lost'), await factory.leaf('CN=kept')];
    const ids = [await waitingFor(lost), await waitingFor(kept)];
    await add(name, [], [await factory.crl([lost])]);
    await expect(gateway.approve(ids[0])).rejects.toThrow('"CN=lost" is revoked');
    expect((await gateway.approve(ids[1])).status).toBe('issued');
  });

  it('a key that was revoked here as compromised; and an external certificate revokes nothing', async () => {
    const device = await (await vendor()).factory.leaf();
    const files = device.files(work);
    const client = new OpenSslCmp(gateway);
    const own = await client.obtain('ir', signedBy(files), files);
    expect((await client.run('rr', ...signedBy(files), '-oldcert', own.cert)).output).toContain(
      'notAuthorized',
    );
    await gateway.get(Certificates).revoke('test', operatorOrigin('test'), own, 'keyCompromise');
    await expectRefusal(enroll(device), 'revoked as compromised');
  });
});

describe('adding to an anchor', () => {
  it.each<[string, (scene: Awaited<ReturnType<typeof vendor>>) => Promise<[Party[], Crl[]]>, string]>([
    ['another root', async () => [[await Party.root('CN=Other')], []], 'does not chain to'],
    ["a device's certificate", async ({ factory }) => [[await factory.leaf()], []], 'is not a CA'],
    ['an expired CA', async ({ root }) => [[await root.ca('CN=Old', { to: -1 })], []], 'has expired'],
    ['a CA without its CRL', async ({ root }) => [[await root.ca('CN=Line')], []], 'no CRL of "CN=Line"'],
    [
      'a foreign CRL',
      async () => [[], [await (await Party.root(`CN=Root ${count},O=Vendor`)).crl()]],
      'verifies under no CA',
    ],
    ['a CRL from the future', async ({ root }) => [[], [await root.crl([], { from: 1 })]], 'in the future'],
    [
      'a delta CRL',
      async ({ root }) => [
        [],
        [await root.crl([], { extensions: [ext.extension('2.5.29.27', der.integer(1), true)] })],
      ],
      'delta',
    ],
  ])('refuses %s, and changes nothing', async (_, make, problem) => {
    const scene = await vendor();
    const [cas, crls] = await make(scene);
    const stored = () => gateway.sql('SELECT * FROM trust_anchors WHERE name = $1', [scene.name]);
    const before = await stored();
    await expect(add(scene.name, cas, [await scene.factory.crl(), ...crls])).rejects.toThrow(problem);
    expect(await stored()).toEqual(before);
  });

  it('takes the same CRL again, and never an older one', async () => {
    const { name, root } = await vendor();
    const [older, newer] = [await root.crl(), await root.crl()];
    await add(name, [], [newer]);
    await add(name, [root], [newer]);
    await expect(add(name, [], [older])).rejects.toThrow('is not newer');
  });

  it('replaces the root by a later one for the same key', async () => {
    const { name, root } = await vendor();
    const later = await Party.root(`CN=Root ${count},O=Vendor`, { key: root.key, to: 900 });
    const { cas } = await add(name, [later, root]);
    expect(cas).toHaveLength(2);
    expect(cas[0].notAfter).toEqual(later.certificate.notAfter);
  });

  it('reads DER, UTF-16, bare base64 and PKCS#7 alike', async () => {
    const root = await Party.root();
    const [crl, files] = [await root.crl(), root.files(work)];
    const bundle = work.fresh('p7b');
    await work.openssl(
      'crl2pkcs7',
      '-in',
      work.write(crlPem(crl)),
      '-certfile',
      files.cert,
      '-outform',
      'DER',
      '-out',
      bundle,
    );
    const windows = Buffer.from(
      `\ufeff${work.read(files.key)}${root.pem}`.replaceAll('\n', '\r\n'),
      'utf16le',
    );
    for (const bytes of [
      root.certificate.der,
      windows,
      Buffer.from(root.certificate.der.toString('base64')),
      work.read(bundle),
    ])
      expect((await readCertificates(work.write(bytes))).map(({ der }) => der)).toEqual([
        root.certificate.der,
      ]);
    expect((await readPkiFiles([bundle])).crls[0].der).toEqual(crl.der);
    await expect(readPkiFiles([files.key])).rejects.toThrow(`${files.key}: The file holds no certificate`);
    await expect(readCertificates(work.write(root.certificate.der.subarray(0, 99)))).rejects.toThrow(
      'cut short',
    );
  });
});

it('trust add, list and remove', async () => {
  const root = await Party.root('CN=Command');
  const { cert } = root.files(work);
  expect(await gateway.cli('trust', 'add', 'acme', cert)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('--crls optional'),
  });
  expect(
    await gateway.cliJson('trust', 'add', 'acme', cert, work.write((await root.crl()).der)),
  ).toMatchObject({
    id: 'acme',
    cas: [{ subject: 'CN=Command', crl: 'current' }],
  });
  await gateway.profile({ name: 'acme-units', external: { trustAnchors: ['acme'] } });
  expect((await enroll(await root.leaf())).holder).toBeDefined();
  expect((await gateway.cli('trust', 'list')).stdout).toMatch(/^acme +acme-units .* current .* CN=Command$/m);
  await expect(gateway.get(TrustAnchors).remove('test', 'acme')).rejects.toThrow('in use');
  await gateway.profile({ name: 'acme-units' });
  await gateway.cliJson('trust', 'remove', 'acme');
  const trail = await gateway.sql(`SELECT action FROM audit WHERE target = 'acme' ORDER BY id`);
  expect(trail).toEqual([{ action: 'trust-anchor.added' }, { action: 'trust-anchor.removed' }]);
  await expect(gateway.profile({ name: 'acme-units', external: { trustAnchors: ['acme'] } })).rejects.toThrow(
    'no trust anchor',
  );
});
