// An RA lends its role and never its identity, and gains nothing by renewing first.
import { beforeAll, describe, expect, it } from 'vitest';
import { TrustAnchors } from '#modules/ca-operations/trust-anchors.js';
import * as der from '#pki/asn1/der.js';
import { CrmfControl } from '#pki/crmf/crmf.js';
import { createSigner } from '#pki/crypto/signature.js';
import { basicConstraints, keyUsage, nameConstraints, subjectAltName } from '#pki/x509/extension-builder.js';
import { parseGeneralName } from '#pki/x509/general-name.js';
import { parseSubtree } from '#pki/x509/name-constraints.js';
import { Party } from '../ca-operations/foreign-pki.js';
import { CmcClient, crm, fullRequest, newKey, nonce } from '../support/cmc-messages.js';
import { asHolder } from '../support/cmp-client.js';
import { certStatus, cmpMessage, ir, passwordMac, request, typeAndValue } from '../support/cmp-messages.js';
import { useGateway } from '../support/test-gateway.js';
import { oldCertId, revDetails, rightsClient } from './support.js';

const gateway = useGateway();
const { archiving, ask, enroll, grantRa, nest, passphrase, renew, revoke, send, statusOf } =
  rightsClient(gateway);

beforeAll(async () => {
  await gateway.profile({ name: 'staff' });
  await gateway.profile({ name: 'new' });
  await gateway.profile({ name: 'old', renewal: { successor: 'new' } });
});

async function newRa(profile: string, ...roles: string[]) {
  const ra = await enroll('CN=RA', { profile });
  await grantRa(ra.certificate, ...roles);
  return ra;
}

describe.each(['staff', 'default'])('the client of an RA for default whose own profile is %s', (profile) => {
  it("cannot renew or revoke the RA's certificate, nor have its subject", async () => {
    const { signed, certificate } = await newRa(profile, 'default');
    const stranger = await Party.root('CN=Stranger');
    for (const client of [{}, asHolder(stranger.certificate, stranger.key)]) {
      const attempts = [
        request('kur', client, { subject: null, controls: [oldCertId(certificate)] }),
        cmpMessage('rr', revDetails(certificate, 'keyCompromise'), client),
        ir(client, { subject: 'CN=RA' }),
      ];
      for (const attempt of attempts)
        expect((await nest(signed, attempt)).failures).toContain('notAuthorized');
      expect((await nest(signed, ir(client))).status).toBe(0);
    }
    expect((await renew(signed, certificate)).status).toBe(0);
  });

  it("cannot have the RA's names in another spelling or place", async () => {
    const altName = (text: string) => [subjectAltName([parseGeneralName(text)], false)];
    const own = { subject: 'CN=Plant RA', extensions: altName('dns:ra.example.com') };
    const { signed, certificate } = await ask('ir', { token: await gateway.token({ profile }) }, own);
    await grantRa(certificate, 'default');
    for (const wishes of [
      { subject: 'CN=plant\\09RA' },
      { extensions: altName('dn:CN=Plant RA') },
      { extensions: altName('dns:RA.example.com') },
    ])
      expect((await nest(signed, ir({}, wishes))).text).toContain("cannot have the RA's own");
  });

  it('cannot do so in a request that the RA protects anew', async () => {
    const { signed, certificate } = await newRa(profile, 'default');
    const key = newKey();
    const original = await request('kur', {}, { signer: createSigner(key) });
    const generalInfo = [typeAndValue('1.3.6.1.5.5.7.4.15', der.sequence(original))];
    expect((await renew({ ...signed, generalInfo }, certificate, { key })).failures).toEqual([
      'notAuthorized',
    ]);
  });

  it('cannot do so in a CMC request that the RA wraps', async () => {
    const ra = await newRa(profile, 'default');
    const key = newKey();
    const named = der.sequence(
      der.explicit(4, ra.certificate.issuer.der),
      der.integer(ra.certificate.serial),
    );
    const requests = [
      await crm(1, key, { subject: 'CN=RA', attributes: { [CrmfControl.oldCertId]: named } }),
    ];
    const contents = { 7: await fullRequest({ requests }, { key }) };
    const answer = await new CmcClient(gateway).send(fullRequest({ controls: [nonce()], contents }, ra));
    expect(answer.text).toContain("no right over the RA's own certificates");
    expect(answer.certificateFor(key)).toBeUndefined();
  });

  it("cannot reject the RA's renewal in the RA's own transaction", async () => {
    const { signed } = await newRa(profile, 'default');
    const { certificate, next } = await send(request('kur', signed, { subject: null }));
    const rejection = cmpMessage('certConf', der.sequence(certStatus(certificate.der, 0, 2)), next);
    const givingUp = cmpMessage('error', der.sequence(der.sequence(der.integer(2))), next);
    for (const message of [rejection, givingUp])
      expect((await nest(signed, message)).failures).toEqual(['notAuthorized']);
    expect(await statusOf(certificate)).toBe('unconfirmed');
  });
});

describe('an RA of one profile that renews a certificate to its own key', () => {
  it.each(['before', 'after'])(
    'has no right over what the device gets in the successor %s that',
    async (when) => {
      const device = await enroll('CN=device', { profile: 'old' });
      const migrate = () => renew(device.signed, device.certificate);
      const early = when === 'before' ? await migrate() : undefined;
      const taken = await renew(
        { token: await gateway.token({ profile: 'old', ra: [] }) },
        device.certificate,
      );
      await send(cmpMessage('genm', der.sequence(await passphrase('known to the RA')), taken.signed));
      const migrated = early ?? (await migrate());
      const takenFurther = await renew(taken.signed, taken.certificate);

      for (const { signed } of [taken, takenFurther]) {
        expect((await revoke(signed, migrated.certificate)).failures).toEqual(['notAuthorized']);
        expect((await renew(signed, migrated.certificate)).failures).toEqual(['notAuthorized']);
      }
      await revoke({ signer: passwordMac('known to the RA') }, migrated.certificate);
      expect(await statusOf(migrated.certificate)).toBe('active');

      expect((await revoke(taken.signed, device.certificate)).status).toBe(0);
      expect((await revoke(taken.signed, takenFurther.certificate)).status).toBe(0);
      expect((await revoke(migrated.signed, taken.certificate)).status).toBe(0);
    },
  );
});

it("a branch has no right over the device's later renewals", async () => {
  const device = await enroll('CN=device');
  const taken = await renew({ token: await gateway.token({ ra: [] }) }, device.certificate);
  const later = await renew(device.signed, device.certificate);
  expect((await revoke(taken.signed, later.certificate)).text).toContain('a renewal that an RA');
});

describe("a vendor's certificate", () => {
  let count = 0;
  async function vendor(profile = {}, factoryExtensions = []) {
    const name = `vendor-${++count}`;
    const root = await Party.root(`CN=Root ${count}`);
    const factory = await root.ca(`CN=Factory ${count}`, { extensions: factoryExtensions });
    const certificates = [root.certificate, factory.certificate];
    await gateway.get(TrustAnchors).add('test', name, { certificates, crls: [] }, 'optional');
    await gateway.profile({ name, ...profile, external: { trustAnchors: [name] } });
    return factory;
  }
  const as = ({ certificate, key }: Party) => asHolder(certificate, key);

  it.each([
    ['has expired', { to: -1 }],
    ['is not valid yet', { from: 1 }],
    ['may not sign', { extensions: [keyUsage(['keyAgreement'])] }],
  ])('that %s is refused, and does not go on as anonymous', async (_, shape) => {
    const unit = await (await vendor()).leaf('CN=unit', shape);
    const ra = { token: await gateway.token({ ra: [] }) };
    expect((await nest(ra, ir(as(unit), { subject: 'CN=anything' }))).failures).toEqual(['signerNotTrusted']);
    expect((await ask('ir', as(unit), { key: unit.key })).failures).toEqual(['signerNotTrusted']);
  });

  it('counts no more once its key is archived here', async () => {
    const unit = await (await vendor({ keys: { archive: true } })).leaf('CN=device');
    expect((await ask('ir', as(unit), { key: unit.key, controls: [await archiving(unit.key)] })).status).toBe(
      0,
    );
    expect((await ask('ir', as(unit))).text).toContain('its key is archived here');
  });

  it('renews what it has obtained, and nothing else', async () => {
    const unit = await (await vendor()).leaf('CN=unit');
    const own = await renew(as(unit), unit.certificate);
    expect((await renew(as(unit), own.certificate)).status).toBe(0);
    expect((await renew(as(unit), (await enroll('CN=unit')).certificate)).failures).toEqual([
      'notAuthorized',
    ]);
  });

  it.each([
    ['nothing', {}, [], 0],
    ['a path length that leaves room', { pathLength: 1 }, [basicConstraints(true, 2)], 0],
    ['a path length of 0', {}, [basicConstraints(true, 0)], 3],
    ["a path length below the profile's", { pathLength: 1 }, [basicConstraints(true, 1)], 3],
    ['name constraints', {}, [nameConstraints([parseSubtree('dns:vendor.example')], [])], 3],
  ])('marked as a CA and limited by %s gets a CA certificate, or waits', async (_, ca, limits, status) => {
    const marked = await (await vendor({ ca }, limits)).ca('CN=Line CA');
    expect((await ask('ir', as(marked), { subject: null })).status).toBe(status);
  });
});
