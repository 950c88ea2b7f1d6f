// An installation that a release backed up goes on working for its clients and operators.
// pin/backup.pin.ts shows how each name here came about.
import { createPublicKey, X509Certificate } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import { Settlement } from '#modules/backup/settlement.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { createSigner } from '#pki/crypto/signature.js';
import { ApiClient, ConsoleClient } from '../admin/support.js';
import { CmcClient, fullRequest, type ControlEntry } from '../support/cmc-messages.js';
import { asHolder, certDetails, cmpClient } from '../support/cmp-client.js';
import * as crypto from '../support/cmp-crypto.js';
import {
  certStatus,
  cmpMessage,
  IMPLICIT_CONFIRM,
  ir,
  readAnswer,
  request,
} from '../support/cmp-messages.js';
import { answerIn, MailUser, PATIENCE } from '../support/mail.js';
import { crlNumberIn } from '../support/old-ca.js';
import { frame, SocketClient } from '../support/socket-client.js';
import { SpoolUser } from '../support/spool-user.js';
import { releases } from './releases.js';
import { bytesOf, Restored } from './restored.js';
import { expectNothingToFetch, OPERATORS, SUBSCRIBER } from './site.js';

const eventually = <Value>(check: () => Promise<Value> | Value) => vi.waitFor(check, PATIENCE);

/** As DER, or in the base64 of a privacy-enhanced message. */
const holds = (message: Buffer, certificate: Buffer) =>
  message.includes(certificate) ||
  String(message).replace(/\s/g, '').includes(certificate.toString('base64'));

describe.for(releases())('the installation of %s, restored', (release) => {
  const restored = new Restored(release);
  const { gateway, upstreamCa, kept } = restored;
  const { work } = gateway;
  const cmp = cmpClient(gateway);
  const spool = new SpoolUser(gateway);
  const mailbox = (name: string) => new MailUser(gateway, `${name}@example.com`);
  const api = (operator: string) => new ApiClient(gateway, kept.operators[operator].apiKey);
  const published = (path: string) => bytesOf(kept.published[path]);

  const signedBy = (name: string) => {
    const { certificate, key } = restored.holder(name);
    return { ...asHolder(certificate, key), generalInfo: [IMPLICIT_CONFIRM] };
  };
  const withToken = (name: string) => ({ token: kept.tokens[name], generalInfo: [IMPLICIT_CONFIRM] });
  /** The header fields with which the client goes on in the transaction that it began before the backup. */
  const goingOn = (name: string) => ({
    token: kept.tokens[name],
    ...readAnswer(restored.exchange(name).answer).next,
  });
  const renew = (name: string) => cmp.send(request('kur', signedBy(name), { subject: `CN=${name}` }));

  async function approve(name: string, operator = 'approver') {
    const { id } = (await gateway.pending()).find(({ subject }) => subject === `CN=${name}`)!;
    return api(operator).call('POST', `/api/requests/${id}/approve`, {});
  }

  /** Issued by the key of that CA certificate, as it was published before the backup. */
  function expectIssued({ certificate, text }: Awaited<ReturnType<typeof cmp.send>>, ca = '/ca/default.pem') {
    expect(certificate, text).toBeDefined();
    expect(new X509Certificate(certificate!.der).verify(new X509Certificate(published(ca)).publicKey)).toBe(
      true,
    );
  }

  /** One of the messages comes to hold the only certificate of that name, which is for the key that asked. */
  async function expectAnswered(name: string, messages: () => Promise<Buffer[]> | Buffer[]) {
    const { der: certificate, x509 } = await restored.certificateOf(name);
    expect(x509.checkPrivateKey(restored.exchange(name).key)).toBe(true);
    await eventually(async () =>
      expect(
        (await messages()).some((one) => holds(one, certificate)),
        name,
      ).toBe(true),
    );
  }
  const mailsTo = (user: MailUser) => async () =>
    (await user.inbox()).flatMap(({ attachments, text = '' }) => [
      Buffer.from(text),
      ...attachments.map(({ content }) => content),
    ]);
  const filesFor = (name: string) => () =>
    spool.list('out', name).map((file) => work.read(spool.path(`out/${file}`)));
  const repeatOf = (name: string) => async () => [
    (await gateway.post('/enroll', restored.exchange(name).request)).body,
  ];

  beforeAll(async () => {
    await restored.restore();
    await restored.start();
  });
  afterAll(() => restored.stop());

  it('leaves to the operator whatever could revoke or issue, and goes on when told to', async () => {
    const owed = `SELECT DISTINCT channel FROM deliveries WHERE channel <> 'ldap' AND created_at <= $1 ORDER BY 1`;
    await eventually(async () =>
      expect((await gateway.sql(owed, [kept.madeAt])).map(({ channel }) => channel)).toEqual([
        'issuance',
        'mail-in',
        'upstream',
        'withdrawals',
      ]),
    );
    expect((await restored.certificateOf('upstream-revoked', upstreamCa)).status).toBe('active');
    expect(await upstreamCa.sql(`SELECT FROM certificates WHERE subject = 'CN=approved'`)).toEqual([]);

    const listed = await gateway.cliJson('restored', 'list');
    for (const [status, text] of [
      ['held-back', '(CN=upstream-revoked) is revoked for affiliationChanged'],
      ['held-back', 'owed-mail-in@'],
      ['held-back', 'the rejected request'],
      ['unconfirmed', 'CN=unconfirmed'],
      ['on-hold', 'CN=held'],
      ['approved', 'CN=approved'],
      ['challenged', 'CN=challenged-key'],
      ['pending', 'CN=half-approved'],
    ])
      expect(listed).toContainEqual(
        expect.objectContaining({ status, description: expect.stringContaining(text) }),
      );
    await gateway.get(Settlement).resume('test');
  });

  describe('delivers what it owed:', () => {
    it.for(['owed-mail-in', 'owed-mail-out', 'owed-late-answer'])('the answer to %s', (name) =>
      expectAnswered(name, mailsTo(mailbox(name))),
    );

    it.for(['owed-mail-out', 'owed-publication'])('the announcement of %s', (name) =>
      expectAnswered(name, mailsTo(new MailUser(gateway, SUBSCRIBER))),
    );

    it('notices to operators and holders', async () => {
      const digest = await new MailUser(gateway, OPERATORS).nextMail();
      expect(digest.text).toContain('CN=owed-operator-notice');
      const notice = await mailbox('notified').nextMail(/revoked/);
      expect(notice.text).toContain((await restored.certificateOf('notified')).serial);
      expect(readAnswer(answerIn(await mailbox('mailtrust').nextMail())).type).toBe('rann');
    });

    it('the order of an approved request to the upstream CA, and its certificate to the client', async () => {
      await expectAnswered('approved', filesFor('approved'));
    });

    it.for([
      ['upstream-unconfirmed', 'active'],
      ['upstream-revoked', 'revoked'],
      ['upstream-withdrawn', 'revoked'],
    ])('word to the upstream CA that %s is %s', ([name, status]) =>
      eventually(async () => expect((await restored.certificateOf(name, upstreamCa)).status).toBe(status)),
    );

    it('all else, but for the directory, which ldap.interop.ts has', async () => {
      const owed = `SELECT description, last_error FROM deliveries WHERE channel <> 'ldap' AND created_at <= $1`;
      await eventually(async () => expect(await gateway.sql(owed, [kept.madeAt])).toEqual([]));
    });
  });

  describe('finishes what waited:', () => {
    it('a CMP request whose client polls', async () => {
      expect((await approve('pending-cmp-http')).status).toBe(200);
      await expectAnswered('pending-cmp-http', async () => [
        (await cmp.pollReq(goingOn('pending-cmp-http'), 0)).bytes,
      ]);
    });

    it('a CMP request whose client has a polling reference', async () => {
      const reference = restored.exchange('pending-cmp-socket').answer.subarray(1, 5);
      expect((await approve('pending-cmp-socket')).status).toBe(200);
      const client = new SocketClient(gateway.address('Socket'));
      await expectAnswered('pending-cmp-socket', async () => [
        await client.send(frame([2], reference)).nextFrame(),
      ]);
    });

    it.for(['pending-cmc-mail', 'pending-pem-mail', 'pending-pkcs10-file'])(
      '%s, with a late answer',
      async (name) => {
        expect((await approve(name)).status).toBe(200);
        await expectAnswered(name, name.endsWith('file') ? filesFor(name) : mailsTo(mailbox(name)));
      },
    );

    it('a request with one of two approvals, which the same operator cannot give twice', async () => {
      expect((await approve('half-approved')).body.error).toContain('needs a second approver');
      expect((await approve('half-approved', 'admin')).status).toBe(200);
      await expectAnswered('half-approved', repeatOf('half-approved'));
    });

    it('a challenge to a key', async () => {
      const { answer, key } = restored.exchange('challenged-key');
      const [, , encrypted] = readAnswer(answer).content.children[0].children;
      const [number] = Asn1.parse(crypto.rsaDecrypt(key, encrypted.content), 'Rand').children;
      expectIssued(
        await cmp.send(cmpMessage('popdecr', der.sequence(number.bytes), goingOn('challenged-key'))),
      );
    });

    it('a challenge to a mailbox, whose code was still owed', async () => {
      const owner = mailbox('challenged-mailbox');
      const { subject, text } = await owner.nextMail(/^Confirm/);
      await owner.send({ subject, text: /^ +(\w{20})$/m.exec(text!)![1] });
      await owner.nextMail(/code has arrived/);
      const [certificate] = await eventually(async () => {
        const rows = await gateway.sql(`SELECT der FROM certificates WHERE $1 = ANY (names)`, [
          `email:${owner.address}`,
        ]);
        expect(rows).toHaveLength(1);
        return rows;
      });
      expect(
        new X509Certificate(certificate.der).checkPrivateKey(restored.exchange('challenged-mailbox').key),
      ).toBe(true);
    });

    it.for(['unconfirmed', 'upstream-unconfirmed'])('the confirmation of %s', async (name) => {
      const certificate = readAnswer(restored.exchange(name).answer).certificate!;
      expect(await cmp.statusOf(certificate)).toBe('unconfirmed');
      expect((await cmp.certConf(goingOn(name), certStatus(certificate.der))).type).toBe('pkiconf');
      expect(await cmp.statusOf(certificate)).toBe('active');
    });
  });

  describe('gives a repeat its old outcome:', () => {
    it.for(['half-used', 'issued-cmc', 'issued-pkcs10', 'issued-pem'])(
      'the certificate of %s',
      async (name) => {
        const [answer] = await repeatOf(name)();
        await expectAnswered(name, () => [answer]);
        await expectAnswered(name, () => [restored.exchange(name).answer]);
      },
    );

    it("an operator's rejection", async () => {
      expect(String(await repeatOf('rejected')())).toContain('not ours');
    });
  });

  describe('knows its credentials:', () => {
    it('tokens, with their names, their uses and their withdrawal', async () => {
      const bound = await cmp.send(ir(withToken('unused'), { subject: null }));
      expectIssued(bound);
      expect(new X509Certificate(bound.certificate!.der).subject).toBe('CN=unused');
      expectIssued(await cmp.send(ir(withToken('half-used'))));
      expect((await cmp.send(ir(withToken('half-used')))).text).toContain('used up');
      expect((await cmp.send(ir(withToken('withdrawn')))).text).toContain('withdrawn');
    });

    it.for([
      ['under-first-key', '/ca/default.pem'],
      ['imported', '/ca/old.pem'],
    ])('the certificate %s, which renews and revokes itself', async ([name, ca]) => {
      expectIssued(await renew(name), ca);
      const { certificate } = restored.holder(name);
      expect((await cmp.rr(signedBy(name), certDetails(certificate))).status).toBe(0);
      expect(await cmp.statusOf(certificate)).toBe('revoked');
    });

    it('a certificate of the upstream CA, which renews there', async () => {
      expectIssued(await renew('upstream'), '/ca/corp.pem');
      await expectNothingToFetch(gateway);
    });

    it('a certificate on hold, which renews only after its release', async () => {
      expect((await renew('held')).failures).toContain('certRevoked');
      const { serial } = await restored.certificateOf('held');
      expect((await api('approver').call('POST', `/api/certificates/${serial}/release`, {})).status).toBe(
        200,
      );
      expectIssued(await renew('held'));
    });

    it.for(['compromised', 'revoked-by-secret'])(
      'the revoked certificate %s, which does not renew',
      async (name) => {
        expect((await renew(name)).failures).toContain('certRevoked');
      },
    );

    it.for(['compromised', 'compromised-dsa'])('the barred key of %s', async (name) => {
      const token = await gateway.token({ profile: 'legacy' });
      const signer = createSigner(restored.holder(name).key);
      expect((await cmp.send(ir({ token }, { signer }))).text).toContain('compromised');
    });

    it('a revocation secret', async () => {
      const { certificate } = restored.holder('with-secret');
      const secret = der.octetString(Buffer.from('the secret of with-secret'));
      const revocation = der.sequence(
        certificate.issuer.der,
        der.integer(certificate.serial),
        der.enumerated(4),
        secret,
      );
      await new CmcClient(gateway).send(
        fullRequest({ controls: [['revokeRequest', revocation] as ControlEntry] }, {}),
      );
      expect(await cmp.statusOf(certificate)).toBe('revoked');
    });

    it('an RA, which asks for another name', async () => {
      expectIssued(await cmp.send(request('cr', signedBy('ra'), { subject: 'CN=a client of the RA' })));
    });

    it('a trust anchor', async () => {
      expectIssued(await cmp.send(ir(signedBy('from-vendor'), { subject: 'CN=from-vendor' }), '/cmp/vendor'));
    });

    it('operators, by password, session and API key, and one who is disabled', async () => {
      const logIn = (name: string) => new ConsoleClient(gateway).logIn({ name, ...kept.operators[name] });
      expect([(await logIn('admin')).status, (await logIn('auditor')).status]).toEqual([303, 403]);
      const browser = Object.assign(new ConsoleClient(gateway), kept.session);
      expect((await browser.get('/account')).text).toContain(kept.session.csrf);
      expect(await api('approver').get('/api/me')).toMatchObject({ name: 'approver', role: 'approver' });
      expect((await api('auditor').call('GET', '/api/me')).status).toBe(401);
    });
  });

  describe('keeps', () => {
    it('an archived key, and gives it back', async () => {
      const transportKey = restored.exchange('archived').key;
      const token = await gateway.token({ profile: 'escrow', subject: 'CN=archived' });
      const { x509 } = await restored.certificateOf('archived');
      const wanted = { subject: null, ...crypto.NO_KEY, controls: [crypto.protocolEncrKey(transportKey)] };
      const { next } = await cmp.send(request('krr', { token }, wanted));
      expect((await approve('archived')).status).toBe(200);
      const { content } = await cmp.pollReq({ token, ...next }, 0);
      const [pair] = content.children
        .find(({ contextTag }) => contextTag === 2)!
        .inner('keyPairHist').children;
      const key = crypto.fromPkcs8(
        crypto.openEncryptedValue(pair.children[1].inner('key'), transportKey).content,
      );
      expect(createPublicKey(key).equals(x509.publicKey)).toBe(true);
    });

    it("its CAs' certificates, their links and the key that clients encrypt to", async () => {
      for (const path of Object.keys(kept.published).filter((path) => path.includes('.pem')))
        expect(String((await gateway.request(path)).body), path).toBe(String(published(path)));
    });

    it('its public URL, which no setting names here', async () => {
      const { certificate } = await cmp.enroll('CN=under-the-old-url');
      expect(certificate.der.toString('latin1')).toContain('http://pki.example.com/ocsp');
    });

    it('a CA key that waits for its certificate', async () => {
      const keyIn = (pem: string) => work.openssl('req', '-in', work.write(pem), '-noout', '-pubkey');
      const { pem } = await gateway.cliJson('issuers', 'csr', 'below');
      expect(await keyIn(pem)).toBe(await keyIn(kept.issuerRequest));
    });

    it.for([
      ['default', 'compromised'],
      ['legacy', 'compromised-dsa'],
      ['old', 'known-from-a-crl'],
    ])('the CRL of %s, whose numbers go on and which still lists %s', async ([issuer, name]) => {
      const old = work.write(published(`/ca/${issuer}.crl`));
      const before = crlNumberIn(await work.openssl('crl', '-inform', 'DER', '-in', old, '-noout', '-text'));
      const { certificate, signed } = await cmp.enroll('CN=short-lived', { profile: issuer });
      await cmp.rr(signed, certDetails(certificate));
      const listed = [certificate, restored.holder(name).certificate].map(
        ({ der }) => new X509Certificate(der).serialNumber,
      );
      const text = await eventually(async () => {
        const text = await gateway.crlText(issuer);
        for (const serial of listed) expect(text).toContain(`Serial Number: ${serial}`);
        return text;
      });
      expect(crlNumberIn(text)).toBeGreaterThan(before);
    });

    it('its recorded messages, its search and its report', async () => {
      const { transactionId } = readAnswer(restored.exchange('with-secret').answer).header;
      const timeline = await api('admin').get(`/api/transactions/${transactionId!.toString('hex')}`);
      expect(timeline.exchanges).toMatchObject([
        {
          message: { type: expect.stringContaining('(ir)') },
          reply: { type: expect.stringContaining('(ip)') },
        },
      ]);
      for (const path of ['/api/certificates?search=issued-pem', '/api/holders?group=legacy:pem'])
        expect(await api('admin').all(path)).toContainEqual(
          expect.objectContaining({ subject: 'CN=issued-pem' }),
        );
    });

    it('an audit trail that is intact after all this', async () => {
      expect(await gateway.cliJson('audit', 'verify')).toMatchObject({ intact: true });
    });
  });
});
