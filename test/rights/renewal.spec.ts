// What a renewal keeps, and who may ask for one when.
import { describe, expect, it } from 'vitest';
import { Challenges } from '#enrollment/issuance/challenges.js';
import { Requests } from '#enrollment/requests.js';
import { TrustAnchors } from '#modules/ca-operations/trust-anchors.js';
import * as der from '#pki/asn1/der.js';
import { CrmfControl } from '#pki/crmf/crmf.js';
import { decodeCertificate } from '#pki/x509/certificate.js';
import { basicConstraints, extension, keyUsage } from '#pki/x509/extension-builder.js';
import { basicConstraintsIn } from '#pki/x509/extensions.js';
import { formatName } from '#pki/x509/name.js';
import { DAY } from '#runtime/clock.js';
import { Party } from '../ca-operations/foreign-pki.js';
import { CmcClient, crm, fullRequest, identityProof, newKey } from '../support/cmc-messages.js';
import { asHolder } from '../support/cmp-client.js';
import { cmpMessage, IMPLICIT_CONFIRM, newSigner } from '../support/cmp-messages.js';
import { useGateway } from '../support/test-gateway.js';
import { rightsClient } from './support.js';

const gateway = useGateway();
const { ask, enroll, renew, revoke, send, statusOf, stored } = rightsClient(gateway);

describe("a token's kur", () => {
  it('renews a certificate that came from this token', async () => {
    await gateway.profile({ name: 'replacing', renewal: { revokeOld: true } });
    const token = await gateway.token({ profile: 'replacing', uses: 2 });
    const old = await ask('ir', { token }, { subject: 'CN=sensor' });
    const { certificate } = await renew({ token }, old.certificate);
    expect(formatName(certificate.subject)).toBe('CN=sensor');
    expect((await stored(certificate)).lineageId).toBe((await stored(old.certificate)).lineageId);
    expect((await stored(old.certificate)).revocationReason).toBe('superseded');
    expect((await renew({ token }, certificate)).text).toContain('is used up');
  });

  it("is refused for another's, an unknown or a revoked one", async () => {
    const token = await gateway.token({ uses: 2 });
    const [own, { certificate: other }] = [await ask('ir', { token }), await enroll('CN=device')];
    await revoke(own.signed, own.certificate);
    const wishes = { subject: 'CN=device' };
    for (const named of [other, { ...other, serial: 7n }])
      expect((await renew({ token }, named, wishes)).failures).toEqual(['notAuthorized']);
    expect((await renew({ token }, own.certificate, wishes)).failures).toEqual(['certRevoked']);
  });

  it('keeps the names of that certificate', async () => {
    const token = await gateway.token({ uses: 2 });
    const { certificate } = await ask('ir', { token });
    expect((await renew({ token }, certificate, { subject: 'CN=other' })).text).toContain(
      'the certificate to renew allows only',
    );
  });

  it('is judged alike in CMC', async () => {
    const [token, { certificate }] = [await gateway.token(), await enroll('CN=device')];
    const key = newKey();
    const named = der.sequence(der.explicit(4, certificate.issuer.der), der.integer(certificate.serial));
    const requests = [await crm(1, key, { attributes: { [CrmfControl.oldCertId]: named } })];
    const answer = await new CmcClient(gateway).send(
      fullRequest({ controls: identityProof(token, requests), requests }, { key }),
    );
    expect(answer.text).toContain('not obtained with this credential');
  });

  it('gives no right to revoke, which the token does not have', async () => {
    const token = await gateway.token({ uses: 2 });
    const neighbour = await ask('ir', { token });
    const taken = await renew({ token }, neighbour.certificate);
    expect((await revoke(taken.signed, neighbour.certificate)).failures).toEqual(['notAuthorized']);
    expect(await statusOf(neighbour.certificate)).toBe('active');
  });
});

it('an anonymous kur waits, and gets no place in the line that it names', async () => {
  const old = await enroll('CN=claimed');
  const claim = await renew({}, old.certificate, { subject: 'CN=claimed' });
  expect(claim.status).toBe(3);
  const { certificateId } = await gateway.approve((await gateway.pending())[0].id);
  const [{ line }] = await gateway.sql('SELECT lineage_id AS line FROM certificates WHERE id = $1', [
    certificateId,
  ]);
  expect(line).toBe(certificateId);
});

it("a CA's renewal gets no longer path than it has", async () => {
  await gateway.profile({ name: 'sub-ca', ca: { pathLength: 2 } });
  const token = await gateway.token({ profile: 'sub-ca' });
  const { signed } = await ask('ir', { token }, { extensions: [basicConstraints(true, 0)] });
  expect(basicConstraintsIn((await ask('kur', signed)).certificate.extensions).pathLength).toBe(0);
});

describe('a copied extension', () => {
  const SID = '1.3.6.1.4.1.311.25.2';
  const sid = (text: string) => ({ extensions: [extension(SID, der.sequence(der.utf8String(text)))] });
  const sidOf = ({ certificate }) => certificate.extensions.find(({ id }) => id === SID);
  async function first(wishes) {
    await gateway.profile({ name: 'windows', extensions: { copy: [SID] } });
    return ask('ir', { token: await gateway.token({ profile: 'windows' }) }, wishes);
  }

  it.each(['kur', 'cr'])("stays as it is in a holder's %s", async (type) => {
    const { signed } = await first(sid('user'));
    const [changed, silent] = [await ask(type, signed, sid('administrator')), await ask(type, signed)];
    expect([changed.status, silent.status]).toEqual([1, 0]);
    expect([sidOf(changed), sidOf(silent)]).toEqual([...sid('user').extensions, ...sid('user').extensions]);
  });

  it.each([
    ['own', 'user'],
    ['any', 'administrator'],
  ])("is a vendor certificate's own under external.names: %s", async (names, expected) => {
    const root = await Party.root(`CN=Vendor ${names}`);
    await gateway
      .get(TrustAnchors)
      .add('test', names, { certificates: [root.certificate], crls: [] }, 'optional');
    await gateway.profile({
      name: names,
      extensions: { copy: [SID] },
      external: { trustAnchors: [names], names },
    });
    const unit = await root.leaf('CN=device', sid('user'));
    const answer = await ask('ir', asHolder(unit.certificate, unit.key), sid('administrator'));
    expect(sidOf(answer)).toEqual(sid(expected).extensions[0]);
  });

  it('does not come with a mailbox', async () => {
    await gateway.profile({ name: 'mail', extensions: { copy: [SID] }, mailboxDomains: ['example.com'] });
    await ask('ir', {}, { subject: 'CN=staff@example.com', path: '/cmp/mail', ...sid('administrator') });
    const [{ id }] = await gateway.get(Requests).list({ status: 'challenged' });
    const { code } = await gateway.get(Challenges).mailboxChallenge(id);
    const { certificate } = await gateway.get(Challenges).answerMailboxChallenge(id, code);
    expect(sidOf({ certificate: decodeCertificate(certificate) })).toBeUndefined();
  });

  it("stays as it is in a token's kur", async () => {
    await first({});
    const token = await gateway.token({ profile: 'windows', uses: 2 });
    const { certificate } = await ask('ir', { token }, sid('user'));
    expect(sidOf(await renew({ token }, certificate, sid('administrator')))).toEqual(
      sid('user').extensions[0],
    );
  });

  it('cannot be added by a holder', async () => {
    expect(sidOf(await ask('kur', (await first({})).signed, sid('administrator')))).toBeUndefined();
  });
});

it("a postdated certificate ends within the profile's validity", async () => {
  await gateway.profile({ name: 'month', validity: '30d' });
  async function startingIn(days: number) {
    const signer = newSigner();
    const validity = der.implicit(
      4,
      der.sequence(der.explicit(0, der.time(new Date(Date.now() + days * DAY)))),
    );
    const request = der.sequence(
      der.integer(0),
      der.sequence(validity, der.implicit(6, signer.publicKey.der)),
    );
    const proof = der.implicit(
      1,
      der.sequence(signer.algorithmDer, der.bitString(await signer.sign(request))),
    );
    const token = await gateway.token({ profile: 'month', subject: 'CN=device' });
    return send(
      cmpMessage('ir', der.sequence(der.sequence(request, proof)), {
        token,
        generalInfo: [IMPLICIT_CONFIRM],
      }),
    );
  }
  const { certificate } = await startingIn(20);
  expect(
    [certificate.notBefore, certificate.notAfter].map((time) => Math.round((time - Date.now()) / DAY)),
  ).toEqual([20, 30]);
  expect((await startingIn(31)).failures).toContain('badTime');
});

describe('a renewal window', () => {
  it('holds for every kind of request, and for a fresh certificate that names an old one', async () => {
    await gateway.profile({ name: 'windowed', validity: '30d', renewal: { window: '10d' } });
    const old = await enroll('CN=device', { profile: 'windowed' });
    for (const type of ['ir', 'cr', 'kur'])
      expect((await ask(type, old.signed)).text).toContain('only in the last 10d');
    gateway.clock.offset = 21 * DAY;
    const fresh = await renew(old.signed, old.certificate);
    expect(fresh.status).toBe(0);
    expect((await renew(fresh.signed, old.certificate)).text).toContain('only in the last 10d');
  });

  it('holds up neither a further key for encryption nor a move to the successor', async () => {
    await gateway.profile({ name: 'next', renewal: { window: '1d' } });
    await gateway.profile({ name: 'previous', renewal: { window: '1d', successor: 'next' } });
    const { signed, certificate } = await enroll('CN=device', { profile: 'previous' });
    const forEncryption = { extensions: [keyUsage(['keyAgreement'])], path: '/cmp/previous' };
    const further = await ask('cr', signed, forEncryption);
    expect([further.status, (await ask('cr', further.signed, forEncryption)).status]).toEqual([0, 2]);
    expect((await stored((await renew(signed, certificate)).certificate)).profile).toBe('next');
  });
});

it('a profile can require a key that the line has not had', async () => {
  await gateway.profile({ name: 'rotating', renewal: { requireNewKey: true } });
  const first = await enroll('CN=device', { profile: 'rotating' });
  const second = await renew(first.signed, first.certificate);
  for (const type of ['cr', 'kur']) {
    for (const { key } of [first, second])
      expect((await ask(type, second.signed, { key })).text).toContain('only with a new key');
  }
  // As a client does whose answer was lost.
  expect((await renew(first.signed, first.certificate, { key: second.key })).status).toBe(0);
});

it("a profile's certificate policies are in its certificates", async () => {
  await gateway.profile({ name: 'assured', policies: ['2.23.140.1.2.1', '2.999.1'] });
  const { certificate } = await enroll('CN=device', { profile: 'assured' });
  const text = await gateway.work.openssl(
    'x509',
    '-inform',
    'DER',
    '-in',
    gateway.work.write(certificate.der),
    '-noout',
    '-ext',
    'certificatePolicies',
  );
  expect(text.match(/Policy: .*/g)).toEqual(['Policy: 2.23.140.1.2.1', 'Policy: 2.999.1']);
});
