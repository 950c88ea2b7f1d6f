// Whoever recovers an escrowed key does not get its owner's signing identity.
import { beforeAll, describe, expect, it } from 'vitest';
import * as der from '#pki/asn1/der.js';
import { extendedKeyUsage, keyUsage } from '#pki/x509/extension-builder.js';
import { KEY_PURPOSES, keyPurposesIn, keyUsagesIn } from '#pki/x509/extensions.js';
import { CmcClient, fullRequest, newKey, nonce, tcr } from '../support/cmc-messages.js';
import {
  byEncryptedCert,
  newEcKey,
  newRsaKey,
  openEncryptedValue,
  protocolEncrKey,
} from '../support/cmp-crypto.js';
import { certStatus, cmpMessage, passwordMac, request } from '../support/cmp-messages.js';
import { useGateway } from '../support/test-gateway.js';
import { oldCertId, rightsClient } from './support.js';

const gateway = useGateway();
const { archiving, ask, certConf, enroll, grantRa, passphrase, renew, revoke, send, statusOf } =
  rightsClient(gateway);
const SIGNING = { extensions: [keyUsage(['digitalSignature'])] };
const AGREEMENT = { extensions: [keyUsage(['keyAgreement'])] };
const escrowToken = async (more = {}) => ({ token: await gateway.token({ profile: 'escrow', ...more }) });
const archive = async (options, key = newEcKey(), type = 'ir') =>
  ask(type, options, { key, controls: [await archiving(key)] });

beforeAll(() => gateway.profile({ name: 'escrow', keys: { archive: true } }));

describe('an encryption certificate', () => {
  it.each(['ir', 'cr', 'kur'])('gets no signing certificate by a %s', async (type) => {
    const { signed } = await ask('ir', await escrowToken(), AGREEMENT);
    expect((await ask(type, signed, SIGNING)).text).toContain(
      'An encryption certificate cannot get one for signing',
    );
    const both = { extensions: [keyUsage(['digitalSignature', 'keyAgreement'])] };
    for (const wishes of [{}, both])
      expect(keyUsagesIn((await ask(type, signed, wishes)).certificate.extensions)).toEqual(['keyAgreement']);
  });

  it('gets none by CMC', async () => {
    const holder = await ask('ir', await escrowToken(), AGREEMENT);
    const key = newKey();
    const answer = await new CmcClient(gateway).send(
      fullRequest({ controls: [nonce()], requests: [await tcr(1, key, SIGNING)] }, holder),
    );
    expect(answer.verdicts).toEqual([expect.stringContaining('1 failed')]);
  });

  it.each([{ certificateVersion: 1 }, { ca: {} }])('gets none in a successor with %j', async (shape) => {
    await gateway.profile({ name: 'unlimited', ...shape });
    await gateway.profile({ name: 'limited', renewal: { successor: 'unlimited' } });
    const { signed, certificate } = await ask(
      'ir',
      { token: await gateway.token({ profile: 'limited' }) },
      AGREEMENT,
    );
    expect((await renew(signed, certificate, { path: '/cmp/unlimited' })).status).toBe(2);
    expect(keyUsagesIn((await renew(signed, certificate)).certificate.extensions)).toEqual(['keyAgreement']);
  });

  it('renews with the purposes that it has, also to another type of key', async () => {
    const { clientAuth, serverAuth } = KEY_PURPOSES;
    const extensions = [keyUsage(['keyEncipherment']), extendedKeyUsage([clientAuth])];
    const old = await ask('ir', await escrowToken(), { key: newRsaKey(), extensions });
    const { certificate } = await renew(old.signed, old.certificate, {
      extensions: [extendedKeyUsage([serverAuth])],
    });
    expect([keyUsagesIn(certificate.extensions), keyPurposesIn(certificate.extensions)]).toEqual([
      ['keyAgreement'],
      [clientAuth],
    ]);
  });

  it('has a right over itself alone', async () => {
    const signing = await enroll('CN=device', { profile: 'escrow' });
    const [own, sibling] = [
      await archive(signing.signed, undefined, 'cr'),
      await archive(signing.signed, undefined, 'cr'),
    ];
    expect((await revoke(own.signed, signing.certificate)).failures).toEqual(['notAuthorized']);
    expect((await renew(own.signed, signing.certificate)).failures).toEqual(['notAuthorized']);
    const controls = [oldCertId(sibling.certificate), protocolEncrKey(newEcKey())];
    const krr = (options) => send(request('krr', options, { controls, proof: () => undefined }));
    expect([(await krr(own.signed)).status, (await krr(signing.signed)).status]).toEqual([2, 3]);
    await send(cmpMessage('genm', der.sequence(await passphrase('from the escrow')), own.signed));
    await revoke({ signer: passwordMac('from the escrow') }, signing.certificate);
    expect(await statusOf(signing.certificate)).toBe('active');
    await expect(grantRa(own.certificate, 'default')).rejects.toThrow('only for encryption');
    expect((await revoke(own.signed, own.certificate)).status).toBe(0);
  });

  it('has no use of an RA role that it was given earlier', async () => {
    const { signed, certificate } = await ask('ir', await escrowToken(), {
      subject: 'CN=former RA',
      ...AGREEMENT,
    });
    await gateway.sql(`UPDATE certificates SET ra_profiles = '{default}' WHERE subject = 'CN=former RA'`);
    expect((await ask('ir', signed)).failures).toEqual(['notAuthorized']);
    expect((await revoke(signed, (await enroll('CN=device')).certificate)).failures).toEqual([
      'notAuthorized',
    ]);
    expect((await renew(signed, certificate)).status).toBe(0);
  });
});

it('a waiting recovery needs the approvals that its profile asks for now', async () => {
  const profile = { name: 'guarded', keys: { archive: true } };
  await gateway.profile(profile);
  const { certificate } = await archive({ token: await gateway.token({ profile: 'guarded' }) });
  const controls = [oldCertId(certificate), protocolEncrKey(newEcKey())];
  const token = await gateway.token({ subject: 'CN=device' });
  await send(request('krr', { token }, { controls, proof: () => undefined }));
  await gateway.profile({ ...profile, approvals: 2 });
  const { id } = (await gateway.pending()).find((waiting) => waiting.profile === 'guarded');
  expect((await gateway.approve(id, 'first')).status).toBe('pending');
  expect((await gateway.approve(id, 'second')).status).toBe('issued');
});

it('a waiting recovery is not handed to an RA that has lost its role', async () => {
  const { certificate } = await archive(await escrowToken());
  const ra = await enroll('CN=RA');
  await grantRa(ra.certificate, 'escrow');
  const controls = [oldCertId(certificate), protocolEncrKey(newEcKey())];
  await send(request('krr', ra.signed, { controls, proof: () => undefined }));
  await grantRa(ra.certificate);
  await expect(gateway.approve((await gateway.pending())[0].id)).rejects.toThrow('may no longer ask');
});

describe('one key is not both archived and certified for signing', () => {
  it('where it is archived first, whoever asks', async () => {
    const { key } = await archive(await escrowToken());
    const shared = { token: await gateway.token({ uses: 9 }) };
    for (const options of [
      shared,
      shared,
      { token: await gateway.token({ profile: 'pem' }) },
      (await enroll('CN=device')).signed,
      {},
    ])
      expect((await ask('cr', options, { key })).text).toContain(
        'An archived key is never certified for signing',
      );
    expect((await ask('cr', shared, { key, ...AGREEMENT })).status).toBe(0);
  });

  it('where it is archived while the other request waits', async () => {
    const key = newEcKey();
    await ask('ir', {}, { key, subject: 'CN=waiting' });
    await archive(await escrowToken(), key);
    const { id } = (await gateway.pending()).find(({ subject }) => subject === 'CN=waiting');
    await expect(gateway.approve(id)).rejects.toThrow('never certified for signing');
  });

  it('where it is certified first, until that certificate is revoked', async () => {
    const { key, signed, certificate } = await enroll('CN=device');
    expect((await archive(await escrowToken(), key)).text).toContain('has a certificate for signing');
    await revoke(signed, certificate);
    expect((await archive(await escrowToken(), key)).status).toBe(0);
  });

  it('where both come at once', async () => {
    const options = await escrowToken({ uses: 99 });
    const pairs = await Promise.all(
      Array.from({ length: 8 }, async (_, index) => {
        const key = newEcKey();
        return { key, wishes: [{ controls: [await archiving(key)] }, {}].toSorted(() => (index % 2) - 0.5) };
      }),
    );
    const answers = await Promise.all(
      pairs.map(({ key, wishes }) => Promise.all(wishes.map((wish) => ask('ir', options, { key, ...wish })))),
    );
    for (const pair of answers) expect(pair.map(({ status }) => status).toSorted()).toEqual([0, 2]);
  });

  it('where the certificate could not say so', async () => {
    await gateway.profile({ name: 'escrow-v1', certificateVersion: 1, keys: { archive: true } });
    expect((await archive({ token: await gateway.token({ profile: 'escrow-v1' }) })).status).toBe(2);
  });

  it('where an unproven request, which does not stand in the way, is confirmed afterwards', async () => {
    const key = newRsaKey();
    const options = await escrowToken();
    const unproven = await send(request('ir', options, { ...SIGNING, ...byEncryptedCert(key) }));
    expect(unproven.responses[0].encryptedCert).toBeDefined();
    expect((await archive(await escrowToken(), key)).status).toBe(0);
    const { content } = openEncryptedValue(unproven.responses[0].encryptedCert, key);
    expect((await certConf({ ...options, ...unproven.next }, certStatus(content))).text).toContain(
      'An archived key',
    );
  });
});
