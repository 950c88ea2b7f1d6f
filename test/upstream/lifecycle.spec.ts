import { X509Certificate } from 'node:crypto';
import { describe, expect, it, onTestFinished } from 'vitest';
import { Approvals } from '#enrollment/issuance/approvals.js';
import { Profiles } from '#enrollment/profiles/profiles.js';
import { ForeignCrls } from '#issuers/foreign-crls.js';
import { Issuers } from '#issuers/issuers.js';
import { CentralIssuance } from '#modules/ca-operations/central-issuance.js';
import { KeyUpdates } from '#modules/ca-operations/key-updates.js';
import { ListedRevocations } from '#modules/upstream/listed-revocations.js';
import * as der from '#pki/asn1/der.js';
import { CrmfControl } from '#pki/crmf/crmf.js';
import { importPrivateKey } from '#pki/crypto/key-generation.js';
import { decodeCrl } from '#pki/x509/crl.js';
import { parseName } from '#pki/x509/name-parser.js';
import { formatSerial } from '#pki/x509/serial.js';
import { MINUTE } from '#runtime/clock.js';
import { CmcClient, fullRequest, identityProof, newKey, tcr } from '../support/cmc-messages.js';
import { IMPLICIT_CONFIRM, ir, sendCmp } from '../support/cmp-messages.js';
import { answerIn, MailUser } from '../support/mail.js';
import { OpenSslCmp, signedBy, withToken } from '../support/openssl-cmp.js';
import { pemRequest, readSignedMessage, registerKey, rsaSigner } from '../support/pem-messages.js';
import { setStatus } from '../support/status.js';
import { addUpstream, drained, eventually, newClient, queued, requestOf, useUpstream } from './support.js';

const { ca, ra, link, expectStatus, issuedTo, enroll } = useUpstream();
const cmp = new OpenSslCmp(ra);
const fetchCrls = () => ra.sql('UPDATE upstream_crl_fetches SET due_at = $1', [ra.clock.now()]);

describe('with a second gateway as the upstream CA', () => {
  it('serves a plain PKCS#10 request at once, and confirms for its client', async () => {
    const { cert, serial } = await enroll('plain');
    expect(await ra.work.openssl('verify', '-x509_strict', '-CAfile', await ca.caFile(), cert)).toContain(
      ': OK',
    );
    expect(await ra.certificate(serial)).toMatchObject({ issuer: 'corp', status: 'active' });
    expect(link.sent.map(({ type }) => type)).toEqual(['ir', 'certConf']);
  });

  it('serves a full CMC request after an outage, and passes on its revocation', async () => {
    const [cmc, key] = [new CmcClient(ra), newKey()];
    const requests = [await tcr(1, key, { subject: 'CN=cmc' })];
    const controls = identityProof(await ra.token({ profile: 'corp' }), requests);
    const message = await fullRequest({ controls, requests }, { key });
    link.handle = () => undefined;
    expect((await cmc.send(message)).verdicts).toEqual(['1 pending']);
    link.handle = undefined;
    await drained(ra, 'issuance');
    const certificate = (await cmc.send(message)).certificateFor(key);
    await expectStatus(ca, formatSerial(certificate.serial), 'active');

    const revocation = der.sequence(
      certificate.issuer.der,
      der.integer(certificate.serial),
      der.enumerated(4),
    );
    const answer = await cmc.send(
      fullRequest({ controls: [['revokeRequest', revocation, 1]] }, { key, certificate }),
    );
    expect(answer.verdicts).toEqual(['1 success']);
    await expectStatus(ca, formatSerial(certificate.serial), 'revoked', 'superseded');
  });

  it('serves a mail client, and mails the certificate after an outage', async () => {
    const user = new MailUser(ra);
    const { pem } = await ra.work.csr({
      name: 'mailed',
      password: (await ra.token({ profile: 'corp' })).secret,
    });
    link.handle = () => undefined;
    await user.sendRequest(pem);
    await user.nextMail(/is pending/);
    link.handle = undefined;
    await drained(ra, 'issuance');
    const answer = ra.work.write(answerIn(await user.nextMail(/^The answer/)));
    const printed = await ra.work.openssl('pkcs7', '-inform', 'DER', '-in', answer, '-print_certs');
    const x509 = new X509Certificate(printed);
    expect(x509.subject).toBe('CN=mailed');
    await ra.work.openssl('verify', '-CAfile', await ca.caFile(), ra.work.write(x509.toString()));
    await expectStatus(ca, x509.serialNumber.toLowerCase(), 'active');
  });

  it('serves certs issue, whose key is collected after an outage', async () => {
    const issuance = ra.get(CentralIssuance);
    link.handle = () => undefined;
    const waiting = await issuance.issue('test', {
      subject: parseName('CN=central'),
      profile: 'corp',
      key: 'P-256',
    });
    expect(waiting.kind).toBe('pending');
    link.handle = undefined;
    await drained(ra, 'issuance');
    const { serial, certificate, privateKey, chain } = await issuance.collect('test', waiting.requestId);
    expect(new X509Certificate(certificate).checkPrivateKey(importPrivateKey(privateKey))).toBe(true);
    expect(chain).toEqual([(await ca.request('/ca/default.crt')).body]);
    await expectStatus(ca, serial, 'active');
  });

  it('passes on dontPublish', async () => {
    const controls = [der.sequence(der.oid(CrmfControl.pkiPublicationInfo), der.sequence(der.integer(0)))];
    const token = await ra.token({ profile: 'corp' });
    const { certificate } = await sendCmp(ra, ir({ token, generalInfo: [IMPLICIT_CONFIRM] }, { controls }));
    expect((await ca.certificate(formatSerial(certificate.serial))).publish).toBe(false);
  });

  it('does not vouch for a key that only the encrypted certificate would prove', async () => {
    const proof = () => der.explicit(3, der.implicit(1, der.integer(0)));
    const { failures, text } = await sendCmp(
      ra,
      ir({ token: await ra.token({ profile: 'corp' }) }, { proof }),
    );
    expect([failures, text]).toEqual([['badPOP'], expect.stringContaining('before it issues')]);
    expect(link.ofType('ir')).toEqual([]);
  });

  it('serves a PEM request with a version 1 certificate, and passes on its revocation', async () => {
    const token = await ca.token({ profile: 'pem', ra: ['pem'] });
    await addUpstream(ra, 'old', {
      url: `${ca.url}/cmp`,
      trust: await ca.caFile('legacy'),
      ref: token.ref,
      secret: token.secret,
    });
    await ra.get(Profiles).create('test', 'old-pem', 'pem', 'old');
    await registerKey(ra, 'CN=pem', rsaSigner(), 'old-pem');
    const { originator } = readSignedMessage((await ra.post('/pem', await pemRequest('CN=pem'))).body);
    const [{ serial }] = await issuedTo('pem');
    expect(originator).toMatchObject({ version: 1, der: (await ca.certificate(serial)).der });
    await expectStatus(ca, serial, 'active');
    await setStatus(ra, serial, 'affiliationChanged');
    await expectStatus(ca, serial, 'revoked', 'affiliationChanged');
  });

  it("passes on a holder's revocation, and serves the CRL that shows it", async () => {
    const holder = await enroll('leaver');
    expect((await cmp.revoke(holder, holder, '-revreason', '1')).code).toBe(0);
    await expectStatus(ca, holder.serial, 'revoked', 'keyCompromise');
    await eventually(ra, async () => expect(await ra.crlText('corp')).toContain(holder.serial.toUpperCase()));
  });

  it('passes on a hold and its release', async () => {
    const { serial } = await enroll('held');
    for (let round = 0; round < 2; round++) {
      await setStatus(ra, serial, 'certificateHold');
      await expectStatus(ca, serial, 'on-hold', 'certificateHold');
      await setStatus(ra, serial, 'removeFromCRL');
      await expectStatus(ca, serial, 'active');
    }
    await expectStatus(ra, serial, 'active');
  });

  it('adopts what the CA itself revokes, holds and releases, and does not send it back', async () => {
    const [revoked, held] = [await enroll('by-ca'), await enroll('held-by-ca')];
    await setStatus(ca, revoked.serial, 'keyCompromise');
    await setStatus(ca, held.serial, 'certificateHold');
    await fetchCrls();
    await expectStatus(ra, revoked.serial, 'revoked', 'keyCompromise');
    await expectStatus(ra, held.serial, 'on-hold', 'certificateHold');
    expect((await cmp.request('kur', signedBy(revoked))).output).toContain('certRevoked');
    await setStatus(ca, held.serial, 'removeFromCRL');
    await fetchCrls();
    await expectStatus(ra, held.serial, 'active');
    await drained(ra, 'upstream');
    expect(link.ofType('rr')).toEqual([]);
  });

  it('puts a certificate back on hold where the CA refuses its release', async () => {
    const { serial } = await enroll('unreleased');
    await setStatus(ra, serial, 'certificateHold');
    await expectStatus(ca, serial, 'on-hold', 'certificateHold');
    await eventually(ra, async () => expect(await ra.crlText('corp')).toContain(serial.toUpperCase()));
    await setStatus(ca, serial, 'superseded');
    await setStatus(ra, serial, 'removeFromCRL');
    await eventually(ra, async () =>
      expect(await queued(ra, 'upstream')).toEqual([
        { attempts: 1, givenUp: true, error: expect.stringContaining('certRevoked') },
      ]),
    );
    expect((await ra.certificate(serial)).status).toBe('on-hold');
    await ra.sql('DELETE FROM deliveries WHERE due_at IS NULL');
  });

  describe('for a client that confirms', () => {
    const initialize = async (name: string, ...args: string[]) =>
      cmp.request('ir', [
        ...withToken(await ra.token({ profile: 'corp' })),
        '-subject',
        `/CN=${name}`,
        ...args,
      ]);

    it('passes on its acceptance and its rejection', async () => {
      await expectStatus(ca, (await initialize('accepts')).holder.serial, 'active');
      await initialize('rejects', '-out_trusted', await ra.caFile('legacy'));
      await expectStatus(ca, (await issuedTo('rejects'))[0].serial, 'revoked', 'cessationOfOperation');
      // The CA has revoked on the rejection, and says so to the rr that follows.
      await drained(ra, 'upstream');
      expect(link.sent.map(({ type }) => type)).toEqual(['ir', 'certConf', 'ir', 'certConf', 'rr']);
    });

    it("waits for it, confirms before the CA's time is up, and revokes if it stays silent", async () => {
      onTestFinished(() => void (ra.clock.offset = 0));
      const { serial } = (await initialize('silent', '-disable_confirm')).holder;
      await drained(ra, 'upstream');
      expect((await ca.certificate(serial)).status).toBe('unconfirmed');
      ra.clock.offset = 6 * MINUTE;
      await expectStatus(ca, serial, 'active');
      expect((await ra.certificate(serial)).status).toBe('unconfirmed');
      ra.clock.offset = 11 * MINUTE;
      await expectStatus(ca, serial, 'revoked', 'cessationOfOperation');
    });
  });

  describe('where the CA wants an approval', () => {
    async function waitingClient(name: string) {
      await ca.profile({ name: 'default', approvals: 1 });
      onTestFinished(async () => void (await ca.profile({ name: 'default' })));
      const client = await newClient(ra, 'corp', name);
      expect((await client.send()).text).toContain('waits for its CA');
      await eventually(ra, () => expect(link.ofType('pollReq').length).toBeGreaterThan(1));
      return { client, id: (await requestOf(ca, name)).id };
    }

    it('polls until it is given, also across a restart', async () => {
      const { client, id } = await waitingClient('patient');
      await ra.restart();
      await ca.approve(id);
      await drained(ra, 'issuance');
      await expectStatus(ca, (await client.send()).serial, 'active');
      expect(link.ofType('ir')).toHaveLength(1);
    });

    it("tells the client the CA's reason for a rejection", async () => {
      const { client, id } = await waitingClient('unwanted');
      await ca.get(Approvals).reject('test', id, 'not in the inventory');
      await drained(ra, 'issuance');
      expect((await client.send()).text).toMatch(
        /upstream CA refused the request: .*not in the inventory.*notAuthorized/,
      );
    });
  });

  it("follows the CA's new key through its link certificate", async () => {
    const oldRoot = await ca.caFile();
    await ca.get(KeyUpdates).rekey('test', 'default');
    const { cert, serial } = await enroll('after-rekey');
    expect(
      await ra.work.openssl('verify', '-CAfile', oldRoot, '-untrusted', await ra.caFile('corp'), cert),
    ).toContain(': OK');
    await setStatus(ra, serial, 'superseded');
    await expectStatus(ca, serial, 'revoked', 'superseded');
  });

  it("adopts what the CRL of the CA's new key says of an old key's certificate", async () => {
    const { serial } = await enroll('before-rekey');
    await ca.get(KeyUpdates).rekey('test', 'default');
    await enroll('after-second-rekey');
    await setStatus(ca, serial, 'affiliationChanged');
    // Stored directly, so that no CRL of the old key is fetched with it.
    await ra.get(ForeignCrls).store('test', decodeCrl((await ca.request('/ca/default.crl')).body));
    await ra.get(ListedRevocations).adopt((await ra.get(Issuers).get('corp')).keys);
    expect(await ra.certificate(serial)).toMatchObject({ revocationReason: 'affiliationChanged' });
  });
});
