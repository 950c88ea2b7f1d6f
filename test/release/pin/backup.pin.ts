// Gives an installation something of every kind, as its clients and operators would, and backs it up.
import { createPrivateKey, generateKeyPairSync, X509Certificate, type KeyObject } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { expect, it, onTestFinished, vi } from 'vitest';
import * as der from '#pki/asn1/der.js';
import { CrmfControl } from '#pki/crmf/crmf.js';
import { createSigner } from '#pki/crypto/signature.js';
import { ApiClient, ConsoleClient } from '../../admin/support.js';
import { Slapd } from '../../publishing/slapd.js';
import * as cmc from '../../support/cmc-messages.js';
import * as crypto from '../../support/cmp-crypto.js';
import {
  IMPLICIT_CONFIRM,
  ir,
  readAnswer,
  typeAndValue,
  type MessageOptions,
} from '../../support/cmp-messages.js';
import { MailUser, PATIENCE } from '../../support/mail.js';
import { OldCa } from '../../support/old-ca.js';
import { pemRequest, registerKey, RSA_KEY } from '../../support/pem-messages.js';
import { frame, SocketClient } from '../../support/socket-client.js';
import { SpoolUser } from '../../support/spool-user.js';
import { Link } from '../../upstream/link.js';
import { toPin } from '../releases.js';
import * as site from '../site.js';

const gateway = site.newGateway(site.MAIL_SETTINGS);
const ca = site.newGateway();
const link = new Link(() => `${ca.url}/cmp`);
const { work } = gateway;
const kept = { tokens: {}, holders: {}, exchanges: {}, operators: {}, published: {} } as site.Belongings;

const pemOf = (key: KeyObject) => String(key.export({ type: 'pkcs8', format: 'pem' }));
const until = (query: string, ...parameters: unknown[]) =>
  vi.waitFor(async () => (await gateway.sql(query, parameters))[0] ?? expect.fail(query), PATIENCE);
const requestOf = async (name: string, status: string): Promise<string> =>
  (await until('SELECT id FROM requests WHERE subject = $1 AND status = $2', `CN=${name}`, status)).id;
const serialOf = async (name: string): Promise<string> =>
  (await until('SELECT serial FROM certificates WHERE subject = $1', `CN=${name}`)).serial;
const revoke = async (name: string, reason: string) =>
  gateway.cliJson('certs', 'revoke', await serialOf(name), '--reason', reason);

async function token(name: string, options: Parameters<typeof gateway.token>[0] = {}) {
  const { ref, secret } = await gateway.token(options);
  return (kept.tokens[name] = { ref, secret });
}

type Carrier = (request: Buffer, name: string) => Promise<Buffer | void> | void;
const byHttp: Carrier = async (request) => (await gateway.post('/enroll', request)).body;
const bySocket: Carrier = (request) =>
  new SocketClient(gateway.address('Socket')).send(frame([0], request)).nextFrame();
const byFile: Carrier = (request, name) => new SpoolUser(gateway).drop(`${name}.req`, request);
const byMail: Carrier = async (request, name) =>
  void (await new MailUser(gateway, `${name}@example.com`).sendRequest(request));

async function send(name: string, key: KeyObject, request: Buffer, carry = byHttp) {
  const answer = (await carry(request, name)) || undefined;
  const [sent, got] = [request.toString('base64'), answer?.toString('base64')];
  kept.exchanges[name] = { key: pemOf(key), request: sent, answer: got };
  return answer!;
}

async function overCmp(name: string, options: MessageOptions, carry = byHttp, key = crypto.newEcKey()) {
  return send(name, key, await ir(options, { subject: `CN=${name}`, signer: createSigner(key) }), carry);
}

async function overCmc(name: string, profile: string, carry = byHttp) {
  const key = crypto.newEcKey();
  const requests = [await cmc.tcr(1, key, { subject: `CN=${name}` })];
  const controls = cmc.identityProof(await token(name, { profile }), requests);
  return send(name, key, await cmc.fullRequest({ controls, requests }, { key }), carry);
}

/** Without a profile it is anonymous. */
async function overPkcs10(name: string, profile?: string, carry = byHttp, ...args: string[]) {
  const password = profile && (await token(name, { profile })).secret;
  const { key, pem } = await work.csr({ name, password, args });
  return send(name, createPrivateKey(work.read(key)), pem, carry);
}
const withMailbox = (name: string) => ['-addext', `subjectAltName=email:${name}@example.com`];

/** An active certificate over CMP. */
async function holder(name: string, options: Parameters<typeof token>[1] = {}, key = crypto.newEcKey()) {
  const asking = { token: await token(name, options), generalInfo: [IMPLICIT_CONFIRM] };
  const { certificate, text } = readAnswer(await overCmp(name, asking, byHttp, key));
  expect(certificate, text).toBeDefined();
  kept.holders[name] = { key: pemOf(key), certificate: certificate!.der.toString('base64') };
  return certificate!;
}

function keepFiles(name: string, { key, cert }: { key: string; cert: string }) {
  const certificate = new X509Certificate(work.read(cert)).raw.toString('base64');
  kept.holders[name] = { key: String(work.read(key)), certificate };
}

/** From now on, what these channels get stays owed. A delivery differs from any other only in its due time. */
const delay = (channels: string) =>
  gateway.sql(`
    CREATE OR REPLACE FUNCTION delay() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
      NEW.due_at = NEW.created_at + interval '${site.DELAY_MINUTES} minutes'; RETURN NEW; END $$;
    CREATE OR REPLACE TRIGGER delay BEFORE INSERT ON deliveries
      FOR EACH ROW WHEN (NEW.channel ~ '${channels}') EXECUTE FUNCTION delay()`);
const settled = () => until('SELECT WHERE NOT EXISTS (SELECT FROM deliveries WHERE due_at <= now())');

async function addIssuersAndProfiles() {
  const ra = await ca.token({ ra: ['default'], uses: 100 });
  const access = ['--url', link.url, '--trust', await ca.caFile(), '--ref', ra.ref, '--secret', ra.secret];
  await gateway.cliJson('issuers', 'add-upstream', 'corp', ...access);
  kept.issuerRequest = (await gateway.cliJson('issuers', 'csr', 'below', '--subject', 'CN=Below')).pem;

  const old = await OldCa.root(work, 'Old CA');
  const imported = await old.issue('imported');
  keepFiles('imported', imported);
  const unknown = await old.issue('known-from-a-crl');
  keepFiles('known-from-a-crl', unknown);
  await old.revoke(unknown);
  await gateway.cliJson('issuers', 'import', 'old', old.key, old.cert, await old.crl());
  await gateway.profile({ name: 'old', issuer: 'old' });
  await gateway.cliJson('certs', 'import', imported.cert);

  const vendor = await OldCa.root(work, 'Vendor CA');
  keepFiles('from-vendor', await vendor.issue('from-vendor'));
  await gateway.cliJson('trust', 'add', 'vendor', vendor.cert, await vendor.crl());
  await gateway.profile({ name: 'vendor', external: { trustAnchors: ['vendor'] } });

  await gateway.profile({ name: 'corp', issuer: 'corp', confirmation: { wait: '1h' } });
  await gateway.profile({ name: 'patient', confirmation: { wait: '1h' } });
  await gateway.profile({ name: 'reviewed', approvals: 1 });
  await gateway.profile({ name: 'four-eyes', approvals: 2 });
  await gateway.profile({ name: 'escrow', keys: { generate: 'P-256', archive: true } });
  await gateway.profile({
    ...(await gateway.cliJson('profiles', 'show', 'smime')),
    mailboxDomains: ['example.com'],
  });
}

async function addOperators() {
  for (const role of ['admin', 'approver', 'auditor']) {
    const { password } = await gateway.cliJson('operators', 'create', role, '--role', role);
    kept.operators[role] = { password, apiKey: (await gateway.cliJson('api-keys', 'create', role)).key };
  }
  await gateway.cliJson('operators', 'disable', 'auditor');
  const browser = new ConsoleClient(gateway);
  await browser.logIn({ name: 'admin', ...kept.operators.admin });
  kept.session = { cookie: browser.cookie, csrf: browser.csrf };
}

async function addCertificates() {
  await holder('under-first-key');
  await gateway.cliJson('issuers', 'rekey', 'default');
  await holder('half-used', { uses: 2 });
  await holder('with-secret', { revocationSecret: 'the secret of with-secret' });
  await holder('ra');
  await gateway.cliJson('certs', 'set-ra', await serialOf('ra'), '--profile', 'default');
  await holder('held');
  await revoke('held', 'certificateHold');
  await holder('compromised');
  await revoke('compromised', 'keyCompromise');
  const dsa = generateKeyPairSync('dsa', { modulusLength: 1024, divisorLength: 160 }).privateKey;
  await holder('compromised-dsa', { profile: 'legacy' }, dsa);
  await revoke('compromised-dsa', 'keyCompromise');

  const secret = 'the secret of revoked-by-secret';
  const { issuer, serial } = await holder('revoked-by-secret', { revocationSecret: secret });
  const fields = [issuer.der, der.integer(serial), der.enumerated(4), der.octetString(Buffer.from(secret))];
  await gateway.post(
    '/cmc',
    await cmc.fullRequest({ controls: [['revokeRequest', der.sequence(...fields)]] }, {}),
  );
  expect(await gateway.certificate(await serialOf('revoked-by-secret'))).toMatchObject({ status: 'revoked' });

  await overCmc('issued-cmc', 'default');
  await overPkcs10('issued-pkcs10', 'default');
  await registerKey(gateway, 'CN=issued-pem');
  await send('issued-pem', RSA_KEY, Buffer.from(await pemRequest('CN=issued-pem')));
  await overPkcs10('rejected');
  await gateway.cliJson('requests', 'reject', await requestOf('rejected', 'pending'), '--note', 'not ours');
  await overCmp('unconfirmed', { token: await token('unconfirmed', { profile: 'patient' }) });

  const transportKey = crypto.newRsaKey();
  const escrow = { token: await token('archived', { profile: 'escrow' }), generalInfo: [IMPLICIT_CONFIRM] };
  const archiving = typeAndValue(CrmfControl.pkiArchiveOptions, der.implicit(2, der.boolean(true)));
  const controls = [crypto.protocolEncrKey(transportKey), archiving];
  await send(
    'archived',
    transportKey,
    await ir(escrow, { subject: 'CN=archived', ...crypto.NO_KEY, controls }),
  );

  await token('unused', { subject: 'CN=unused' });
  await gateway.cliJson('tokens', 'withdraw', (await token('withdrawn')).ref);
  await holder('upstream', { profile: 'corp' });
  await site.expectNothingToFetch(gateway);
  await holder('upstream-revoked', { profile: 'corp' });
  await overPkcs10('notified', 'default', byHttp, ...withMailbox('notified'));
  await overPkcs10('mailtrust', 'mailtrust', byHttp, ...withMailbox('mailtrust'));
}

async function addWaitingRequests() {
  await overCmp('pending-cmp-http', { token: await token('pending-cmp-http', { profile: 'reviewed' }) });
  await overCmp(
    'pending-cmp-socket',
    { token: await token('pending-cmp-socket', { profile: 'reviewed' }) },
    bySocket,
  );
  await overCmc('pending-cmc-mail', 'reviewed', byMail);
  await overPkcs10('pending-pkcs10-file', undefined, byFile);
  const key = crypto.newRsaKey();
  const signer = createSigner(key, 'sha1');
  await send(
    'pending-pem-mail',
    key,
    Buffer.from(await pemRequest('CN=pending-pem-mail', { signer })),
    byMail,
  );
  await overPkcs10('owed-late-answer', undefined, byMail);
  for (const name of Object.keys(kept.exchanges).filter((name) => /^(pending|owed)/.test(name)))
    await requestOf(name, 'pending');

  await overPkcs10('half-approved', 'four-eyes');
  const approver = new ApiClient(gateway, kept.operators.approver.apiKey);
  await approver.call('POST', `/api/requests/${await requestOf('half-approved', 'pending')}/approve`, {});

  const decrypting = crypto.newRsaKey();
  const challenged = { subject: 'CN=challenged-key', ...crypto.byChallenge(decrypting) };
  await send('challenged-key', decrypting, await ir({ token: await token('challenged-key') }, challenged));
}

async function addOwedDeliveries() {
  // Only the handling of other deliveries fills these two.
  await delay('^(mail-out|announcement-deliveries)$');
  await overPkcs10('owed-mail-out', 'default', byMail);
  await serialOf('owed-mail-out');
  await settled();

  await delay('.');
  await overPkcs10('owed-mail-in', 'default', byMail);
  await overPkcs10('owed-publication', 'default');
  await overPkcs10('owed-operator-notice');
  const { key, pem } = await work.csr({
    name: 'challenged-mailbox',
    args: withMailbox('challenged-mailbox'),
  });
  const toSmime: Carrier = async (request) => (await gateway.post('/enroll/smime', request)).body;
  await send('challenged-mailbox', createPrivateKey(work.read(key)), pem, toSmime);
  await gateway.cliJson('requests', 'approve', await requestOf('owed-late-answer', 'pending'));
  for (const name of ['notified', 'mailtrust', 'upstream-revoked']) await revoke(name, 'affiliationChanged');
  await overCmp('upstream-unconfirmed', { token: await token('upstream-unconfirmed', { profile: 'corp' }) });

  // The CA issues for the first of these, but its answer is lost. The second does not reach it.
  link.handle = (forward) => forward().then(() => undefined);
  await overPkcs10('upstream-withdrawn', 'corp');
  await gateway.cliJson('requests', 'reject', await requestOf('upstream-withdrawn', 'approved'));
  link.handle = () => undefined;
  await overPkcs10('approved', 'corp', byFile);
  await vi.waitFor(() => expect(new SpoolUser(gateway).list('out', 'approved')).toHaveLength(1), PATIENCE);
}

it('pins a backup', async () => {
  const directory = new Slapd();
  onTestFinished(async () => {
    link.close();
    await Promise.all([gateway.stop(), ca.stop(), directory.stop()]);
  });
  await directory.create();
  Object.assign(gateway.env, site.ldapSettings(directory));
  await Promise.all([gateway.start(), site.startUpstreamCa(ca), link.open()]);

  await addIssuersAndProfiles();
  await addOperators();
  await addCertificates();
  await addWaitingRequests();
  await settled();
  await addOwedDeliveries();

  const files = ['.pem', '.pem?key=1', '.crl', '.crl?key=1', '/links.pem', '/rsa.pem'].map(
    (end) => `default${end}`,
  );
  for (const file of [...files, 'legacy.pem', 'legacy.crl', 'old.pem', 'old.crl', 'corp.pem']) {
    const { status, body } = await gateway.request(`/ca/${file}`);
    expect(status, file).toBe(200);
    kept.published[`/ca/${file}`] = body.toString('base64');
  }
  await until('SELECT FROM tally_position JOIN audit_head USING (sequence)');
  await gateway.sql('DROP FUNCTION delay CASCADE');
  await Promise.all([gateway.stop(), ca.stop()]);

  await ca.cliJson('backup', toPin('upstream-ca.backup'));
  const { createdAt } = await gateway.cliJson('backup', toPin('gateway.backup'));
  writeFileSync(
    toPin('belongings.json'),
    `${JSON.stringify({ ...kept, madeAt: createdAt }, undefined, 2)}\n`,
  );
});
