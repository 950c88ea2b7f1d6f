import { createPrivateKey } from 'node:crypto';
import { beforeAll, describe, expect, it } from 'vitest';
import { TrustAnchors } from '#modules/ca-operations/trust-anchors.js';
import * as der from '#pki/asn1/der.js';
import { createSigner } from '#pki/crypto/signature.js';
import { armor } from '#pki/files/armor.js';
import * as ext from '#pki/x509/extension-builder.js';
import { certReqMsg, cmpMessage, IMPLICIT_CONFIRM, ir, sendCmp } from '../support/cmp-messages.js';
import { OpenSslCmp, signedBy, withToken, type Holder } from '../support/openssl-cmp.js';
import { useGateway } from '../support/test-gateway.js';
import { Party } from './foreign-pki.js';

const gateway = useGateway();
const { work } = gateway;
const client = new OpenSslCmp(gateway);
type Pair = Pick<Holder, 'cert' | 'key'>;

const asking = (...lines: string[]) => [
  '-config',
  work.write(`[cmp]\n[wanted]\n${lines.join('\n')}\n`),
  '-reqexts',
  'wanted',
];
const textOf = ({ cert }: Pair) => work.openssl('x509', '-in', cert, '-noout', '-text');

/** What the other CA signs, with its own software. */
async function signedUnder(ca: Pair, name: string, extensions: string) {
  const [{ path, key }, cert] = [await work.csr({ name }), work.fresh('pem')];
  await work.openssl(
    ...['x509', '-req', '-in', path, '-CA', ca.cert, '-CAkey', ca.key, '-days', '1'],
    ...['-extfile', work.write(extensions), '-out', cert],
  );
  return { cert, key };
}

async function verify({ cert }: Pair, ...cas: Pick<Pair, 'cert'>[]) {
  const untrusted = cas.flatMap((ca) => ['-untrusted', ca.cert]);
  return (await work.run('openssl', ['verify', '-CAfile', await gateway.caFile(), ...untrusted, cert]))
    .output;
}

beforeAll(async () => {
  const limits = {
    permitted: ['dns:plant.example', 'ip:10.1.0.0/16'],
    excluded: ['dns:safety.plant.example'],
  };
  await gateway.profile({ name: 'plant-ca', ca: limits });
  await gateway.profile({ name: 'regional-ca', ca: { pathLength: 1 } });
});

describe('a subordinate CA', () => {
  let plant: Holder;
  beforeAll(async () => {
    plant = await client.enroll('Plant CA', {
      profile: 'plant-ca',
      args: asking('basicConstraints=CA:TRUE,pathlen:5'),
    });
  });

  it("gets the profile's constraints, whatever it asks", async () => {
    const text = await textOf(plant);
    expect(text).toMatch(/Basic Constraints: critical\s+CA:TRUE, pathlen:0/);
    expect(text).toMatch(/Key Usage: critical\s+Digital Signature, Certificate Sign, CRL Sign/);
    expect(text).toContain('Name Constraints: critical');
  });

  it.each([
    ['DNS:press.plant.example,IP:10.1.2.3', ': OK'],
    ['DNS:bank.example', 'permitted subtree violation'],
    ['IP:10.2.0.1', 'permitted subtree violation'],
    ['DNS:valve.safety.plant.example', 'excluded subtree violation'],
  ])('signs %s: %s', async (names, verdict) => {
    expect(await verify(await signedUnder(plant, 'unit', `subjectAltName=${names}`), plant)).toContain(
      verdict,
    );
  });

  it('has CAs below it only as deep as its path length', async () => {
    const regional = await client.enroll('Regional CA', { profile: 'regional-ca' });
    for (const [ca, verdict] of [
      [plant, 'path length constraint exceeded'],
      [regional, ': OK'],
    ] as const) {
      const lower = await signedUnder(ca, 'Lower CA', 'basicConstraints=critical,CA:TRUE');
      expect(
        await verify(await signedUnder(lower, 'unit', 'basicConstraints=CA:FALSE'), ca, lower),
      ).toContain(verdict);
    }
  });

  it('may ask for a shorter path', async () => {
    const args = asking('basicConstraints=CA:TRUE,pathlen:0');
    expect(await textOf(await client.enroll('Modest CA', { profile: 'regional-ca', args }))).toContain(
      'pathlen:0',
    );
  });

  it('keeps its constraints when it renews, even at the address of a wider profile', async () => {
    const renewed = await new OpenSslCmp(gateway, { path: '/cmp/regional-ca' }).obtain(
      'kur',
      signedBy(plant),
    );
    expect(await textOf(renewed)).toMatch(/pathlen:0.*DNS:plant\.example/s);
  });

  it('gives what it signs no standing at the gateway', async () => {
    const unit = await signedUnder(plant, 'unit', 'basicConstraints=CA:FALSE');
    const { holder, output } = await client.request('cr', [...signedBy(unit), '-extracerts', plant.cert]);
    expect([holder, output]).toEqual([undefined, expect.stringContaining('signerNotTrusted')]);
  });
});

describe('no CA certificate', () => {
  const atCaProfile = new OpenSslCmp(gateway, { path: '/cmp/regional-ca' });

  it.each(['basicConstraints=CA:TRUE', 'keyUsage=keyCertSign'])(
    'for another token that asks %s',
    async (line) => {
      const args = [...withToken(await gateway.token()), '-subject', '/CN=climber', ...asking(line)];
      const { holder, output } = await atCaProfile.request('ir', args);
      expect([holder, output]).toEqual([
        undefined,
        expect.stringContaining('does not issue CA certificates'),
      ]);
    },
  );

  it("for a device that renews at a CA profile's address", async () => {
    expect((await atCaProfile.obtain('kur', signedBy(await client.enroll()))).x509.ca).toBe(false);
  });

  it('for a stranger, until an operator approves', async () => {
    const { status } = await gateway.post(
      '/enroll/regional-ca',
      (await work.csr({ name: 'Stranger CA' })).pem,
    );
    expect(status).toBeLessThan(500);
    expect(await gateway.pending()).toMatchObject([{ subject: 'CN=Stranger CA', profile: 'regional-ca' }]);
    expect(await gateway.sql(`SELECT 1 FROM certificates WHERE subject = 'CN=Stranger CA'`)).toEqual([]);
  });
});

describe('a cross-certificate', () => {
  // Not the hash of its key that the gateway would compute.
  const identifier = ext.subjectKeyIdentifier(Buffer.from('partner-1'));

  async function crossCertify(name: string, ca: object | undefined) {
    const extensions = [
      identifier,
      ext.authorityKeyIdentifier(Buffer.from('partner-1')),
      ext.keyUsage(['digitalSignature', 'keyCertSign']),
    ];
    const partner = await Party.root(`CN=${name}`, { extensions });
    await gateway
      .get(TrustAnchors)
      .add('test', name, { certificates: [partner.certificate], crls: [] }, 'optional');
    await gateway.profile({ name, ca, external: { trustAnchors: [name] } });
    const signer = createSigner(partner.key);
    const request = await certReqMsg({ signer, subject: `CN=${name}`, extensions: [identifier] });
    const options = {
      signer,
      sender: `CN=${name}`,
      extraCerts: [partner.certificate.der],
      generalInfo: [IMPLICIT_CONFIRM],
    };
    return {
      partner: partner.files(work),
      answer: await sendCmp(gateway, cmpMessage('ccr', der.sequence(request), options)),
    };
  }

  it('makes what the partner has already signed verify under our root, within its names, also once renewed', async () => {
    const { partner, answer } = await crossCertify('partner', { permitted: ['dns:partner.example'] });
    expect(answer.type, answer.text).toBe('ccp');
    const cross = { ...partner, cert: work.write(armor('CERTIFICATE', answer.certificate!.der)) };
    const inside = await signedUnder(partner, 'inside', 'subjectAltName=DNS:www.partner.example');
    expect(await verify(inside)).toContain('verification failed');
    expect(await verify(inside, cross)).toContain(': OK');
    expect(
      await verify(await signedUnder(partner, 'outside', 'subjectAltName=DNS:ours.example'), cross),
    ).toContain('subtree violation');

    const signer = createSigner(createPrivateKey(work.read(partner.key)));
    const request = der.sequence(await certReqMsg({ signer, subject: 'CN=partner' }));
    const renewed = await sendCmp(
      gateway,
      cmpMessage('kur', request, { signer, extraCerts: [answer.certificate!.der] }),
    );
    expect(
      await verify(inside, { cert: work.write(armor('CERTIFICATE', renewed.certificate!.der)) }),
    ).toContain(': OK');
  });

  it("waits for an operator where it is not the partner's CA that asks, but one of its holders", async () => {
    const root = await Party.root('CN=Neighbour');
    await gateway
      .get(TrustAnchors)
      .add('test', 'neighbour', { certificates: [root.certificate], crls: [] }, 'optional');
    await gateway.profile({ name: 'neighbour', ca: {}, external: { trustAnchors: ['neighbour'] } });
    const { key, certificate } = await root.leaf('CN=intern');
    const answer = await sendCmp(
      gateway,
      ir({ signer: createSigner(key), extraCerts: [certificate.der] }, { subject: 'CN=intern' }),
    );
    expect(answer).toMatchObject({ status: 3, certificate: undefined });
  });

  it('is refused under a profile that is not for CAs', async () => {
    const { answer } = await crossCertify('acquaintance', undefined);
    expect(answer).toMatchObject({
      certificate: undefined,
      text: expect.stringContaining('needs a profile for CA certificates'),
    });
  });
});
