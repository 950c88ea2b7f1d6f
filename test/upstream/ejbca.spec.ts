import { beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { ExpiryWatch } from '#enrollment/expiry-watch.js';
import { Approvals } from '#enrollment/issuance/approvals.js';
import { FailedDeliveries } from '#modules/admin/deliveries.js';
import { readConnection, type ConnectionOptions } from '#modules/upstream/read-connection.js';
import { Upstreams } from '#modules/upstream/upstreams.js';
import * as der from '#pki/asn1/der.js';
import { basicConstraints } from '#pki/x509/extension-builder.js';
import { formatSerial } from '#pki/x509/serial.js';
import { DAY, MINUTE } from '#runtime/clock.js';
import { newSigner } from '../support/cmp-messages.js';
import { PATIENCE } from '../support/mail.js';
import { OpenSslCmp, withToken } from '../support/openssl-cmp.js';
import { setStatus } from '../support/status.js';
import { useGateway } from '../support/test-gateway.js';
import { Ejbca, newIdentity, refusal, unprotected, type Body, type Identity } from './ejbca.js';
import { addUpstream, discard, drained, eventually, newClient, queued, requestOf } from './support.js';

const gateway = useGateway();
const { work } = gateway;
const UNWANTED = 'cessationOfOperation';
let tlsRoot: Identity;
let tlsServer: Identity;
let count = 0;

beforeAll(async () => {
  tlsRoot = await newIdentity(work, 'TLS root');
  tlsServer = await newIdentity(work, 'TLS server', tlsRoot);
});

/** A new CA, behind TLS under a root of its own, with an issuer and a profile of one name. */
async function useEjbca(more: Partial<ConnectionOptions> = {}) {
  const name = `ejbca-${++count}`;
  const ca = await newIdentity(work, `CA ${name}`);
  const ejbca = await new Ejbca(ca).start({ key: work.read(tlsServer.key), cert: work.read(tlsServer.cert) });
  const options = {
    url: ejbca.url,
    trust: ca.cert,
    tlsTrust: tlsRoot.cert,
    ref: 'ra',
    secret: 'a secret',
    ...more,
  };
  onTestFinished(async () => {
    gateway.clock.offset = 0;
    await gateway.sql('DELETE FROM deliveries');
  });
  const warnings = await addUpstream(gateway, name, options);
  const replace = async (changes: Partial<ConnectionOptions>) => {
    const connection = await readConnection({ ...options, ...changes }, new Date());
    await gateway.get(Upstreams).add('test', name, connection, { replace: true });
  };
  const client = await newClient(gateway, name, name);
  async function enroll() {
    const { serial } = await client.send();
    await drained(gateway, 'upstream');
    return serial!;
  }
  const answer = (type: string, body: Body | null) => {
    ejbca.intercept = (asked, usual) => (asked === type ? body : usual());
  };
  return { name, ca, ejbca, client, warnings, replace, enroll, answer };
}

const errorIn = (channel: string) =>
  eventually(gateway, async () => {
    const [row] = (await queued(gateway, channel)).filter(({ error }) => error);
    expect(row).toMatchObject({ givenUp: false });
    return row.error as string;
  });

const fetchCrl = (name: string) =>
  gateway.sql('UPDATE upstream_crl_fetches SET due_at = now() WHERE issuer = $1', [name]);

describe('a certificate that nobody is to have is revoked at the CA', () => {
  async function rejectedByClient(profile: string) {
    await new OpenSslCmp(gateway).request('ir', [
      ...withToken(await gateway.token({ profile })),
      ...['-subject', '/CN=picky', '-out_trusted', await gateway.caFile('legacy')],
    ]);
    await drained(gateway, 'upstream');
  }

  it('where the client rejects it', async () => {
    const { name, ejbca } = await useEjbca();
    await rejectedByClient(name);
    expect([ejbca.types, ejbca.reasons]).toEqual([['ir', 'certConf', 'rr'], [UNWANTED]]);
  });

  it('where the client rejects it, and the CA never answers the certConf', async () => {
    const { name, ejbca, answer } = await useEjbca();
    answer('certConf', null);
    await rejectedByClient(name);
    expect(ejbca.reasons).toEqual([UNWANTED]);
  });

  it.each(['certRevoked', 'badCertId'] as const)('or is gone already, as %s then says', async (failure) => {
    const { name, ejbca, answer } = await useEjbca();
    answer('rr', refusal('rp', failure));
    await rejectedByClient(name);
    expect(ejbca.types).toEqual(['ir', 'certConf', 'rr']);
  });

  it.each([
    ['is for another key', { publicKey: newSigner().publicKey }],
    ['was rejected', { signer: { ...newSigner(), algorithmDer: der.sequence(der.oid('2.999.1')) } }],
    ['is a CA certificate', { extensions: [basicConstraints(true)] }],
  ])('where it %s, though the CA is away at first', async (problem, changes) => {
    const { ejbca, client } = await useEjbca();
    ejbca.changes = changes;
    ejbca.intercept = (type, usual) => (type === 'ir' ? usual() : null);
    expect((await client.send()).text).toContain(problem);
    expect(await errorIn('upstream-rejections')).toContain('No answer');
    ejbca.intercept = undefined;
    await drained(gateway, 'upstream-rejections');
    expect(ejbca.reasons).toEqual([UNWANTED]);
  });

  it('where an operator has rejected its request, though the CA refuses the credential at first', async () => {
    const { name, ejbca, client, answer } = await useEjbca();
    answer('ir', null);
    await client.send();
    const { id } = await requestOf(gateway, name);
    await eventually(gateway, () => gateway.get(Approvals).reject('test', id));
    answer('ir', refusal('error', 'badMessageCheck'));
    await eventually(gateway, async () => expect(await errorIn('withdrawals')).toContain('badMessageCheck'));
    ejbca.intercept = undefined;
    await eventually(gateway, () => expect(ejbca.reasons).toEqual([UNWANTED]));
  });

  it('where it could not be stored, and the next attempt got another', async () => {
    const { name, ejbca, client } = await useEjbca();
    await gateway.sql(`ALTER TABLE certificates ADD CONSTRAINT broken CHECK (issuer <> '${name}')`);
    await client.send();
    gateway.clock.offset = 2 * MINUTE;
    await eventually(gateway, () => expect(ejbca.issued.length).toBeGreaterThan(1));
    expect(ejbca.types).not.toContain('rr');
    await gateway.sql('ALTER TABLE certificates DROP CONSTRAINT broken');
    await drained(gateway, 'issuance');
    gateway.clock.offset = 4 * MINUTE;
    await drained(gateway, 'upstream-deadlines');
    await drained(gateway, 'upstream-rejections');
    const valid = ejbca.issued.filter(({ reason }) => !reason).map(({ serial }) => formatSerial(serial));
    expect(valid).toEqual([(await client.send()).serial]);
  });

  it("but not where the rr would hit another holder's certificate", async () => {
    const { name, ejbca, enroll } = await useEjbca();
    ejbca.changes = { serial: BigInt(`0x${await enroll()}`) };
    expect((await (await newClient(gateway, name, 'second')).send()).text).toContain('used before');
    await drained(gateway, 'upstream-rejections');
    expect(ejbca.types).toEqual(['ir', 'certConf', 'ir', 'certConf']);
  });
});

describe('a revocation', () => {
  it('states its reason even where that is unspecified', async () => {
    const { ejbca, enroll } = await useEjbca();
    await setStatus(gateway, await enroll(), 'unspecified');
    await drained(gateway, 'upstream');
    expect(ejbca.reasons).toEqual(['unspecified']);
  });

  it.each([
    ['notAuthorized', refusal('rp', 'notAuthorized')],
    ['badCertId', refusal('rp', 'badCertId')],
    ['not protected', unprotected(refusal('rp', 'certRevoked'))],
    ['not protected', unprotected(refusal('error', 'certRevoked'))],
  ])("is owed after %s, until the CA's CRL shows it", async (error, body) => {
    const { name, ejbca, enroll, answer } = await useEjbca({ believeRefusals: true });
    answer('rr', body);
    await setStatus(gateway, await enroll(), 'keyCompromise');
    expect(await errorIn('upstream')).toContain(error);
    ejbca.issued[0].reason = 'keyCompromise';
    await fetchCrl(name);
    await drained(gateway, 'upstream');
  });

  it.each(['the gateway', 'the CA'])('is owed while the CA only keeps a hold by %s', async (holder) => {
    const { ejbca, enroll } = await useEjbca();
    const serial = await enroll();
    if (holder === 'the CA') ejbca.issued[0].reason = 'certificateHold';
    else await setStatus(gateway, serial, 'certificateHold');
    await drained(gateway, 'upstream');
    await setStatus(gateway, serial, 'keyCompromise');
    expect(await errorIn('upstream')).toContain('release and revoke it there');
    expect(ejbca.reasons).toEqual(['certificateHold']);
    ejbca.issued[0].reason = undefined;
    await drained(gateway, 'upstream');
    expect(ejbca.reasons).toEqual(['keyCompromise']);
  });

  it('that the CA has made already ends through its CRL, which is fetched for that', async () => {
    const { ejbca, enroll } = await useEjbca();
    const serial = await enroll();
    const before = ejbca.seen.length;
    ejbca.issued[0].reason = 'superseded';
    await setStatus(gateway, serial, 'keyCompromise');
    await drained(gateway, 'upstream');
    // The rr may be repeated any number of times until the CRL is stored.
    expect([...new Set(ejbca.seen.slice(before).map(({ type }) => type))]).toEqual(['rr', 'crl']);
  });

  it('can be dropped by an operator, who is told what it was', async () => {
    const { name, enroll, answer } = await useEjbca();
    const serial = await enroll();
    answer('rr', null);
    await setStatus(gateway, serial, 'keyCompromise');
    await errorIn('upstream');
    await gateway.sql('UPDATE deliveries SET attempts = 20');
    const description = `tell ${name} that ${serial} (CN=${name}) is revoked for keyCompromise`;
    const [listed] = await gateway.cliJson('deliveries', 'list');
    expect(listed.description).toBe(description);
    await vi.waitFor(
      async () => expect((await gateway.cli('deliveries', 'drop', listed.id)).output).toContain(description),
      PATIENCE,
    );
    expect(await queued(gateway, 'upstream')).toEqual([]);
    expect(await gateway.sql(`SELECT target, details FROM audit WHERE action = 'delivery.dropped'`)).toEqual([
      { target: listed.id, details: expect.stringContaining(description) },
    ]);
  });

  it('is not done on an unprotected acceptance', async () => {
    const { ejbca, enroll } = await useEjbca({ believeRefusals: true });
    const serial = await enroll();
    ejbca.intercept = async (_type, usual) => unprotected(await usual());
    await setStatus(gateway, serial, 'keyCompromise');
    expect(await errorIn('upstream')).toContain('not protected');
  });

  it('does not follow from an unprotected certRevoked to a confirmation', async () => {
    const { client, answer } = await useEjbca({ believeRefusals: true });
    answer('certConf', unprotected(refusal('error', 'certRevoked')));
    const { serial } = await client.send();
    expect(await errorIn('upstream')).toContain('not protected');
    expect((await gateway.certificate(serial!)).status).toBe('active');
  });
});

describe.each([
  ['signs', ({ cert, key }: Identity) => ({ cert, key, ref: undefined, secret: undefined })],
  ['opens TLS', ({ cert, key }: Identity) => ({ tlsCert: cert, tlsKey: key })],
])('where the gateway %s with a certificate that the CA may mean', (_how, options) => {
  it.each(['certRevoked', 'badCertId'] as const)('%s does not end a rejection', async (failure) => {
    const { ejbca, client, answer } = await useEjbca(options(await newIdentity(work, 'RA')));
    ejbca.changes = { publicKey: newSigner().publicKey };
    answer('rr', refusal('rp', failure));
    await client.send();
    expect(await errorIn('upstream-rejections')).toContain(failure);
  });

  it('certRevoked to a confirmation revokes nothing until the CRL agrees', async () => {
    const { ejbca, client, answer } = await useEjbca(options(await newIdentity(work, 'RA')));
    answer('certConf', refusal('error', 'certRevoked'));
    const { serial } = await client.send();
    expect(await errorIn('upstream')).toContain('certRevoked');
    expect((await gateway.certificate(serial!)).status).toBe('active');
    ejbca.issued[0].reason = UNWANTED;
    await drained(gateway, 'upstream');
    expect((await gateway.certificate(serial!)).status).toBe('revoked');
  });
});

describe('an unprotected refusal', () => {
  const wrongName = unprotected(refusal('ip', 'incorrectData', 'Wrong "O" in\nthe subject'));

  it('is shown as a claim, and ends the request once the operator chooses so', async () => {
    const { client, answer, replace } = await useEjbca();
    answer('ir', wrongName);
    expect((await client.send()).text).toContain('waits for its CA');
    expect(await errorIn('issuance')).toContain(
      'it is not protected. It claims this error: "Wrong \\"O\\" in\\nthe subject" (incorrectData)',
    );
    await replace({ believeRefusals: true });
    await drained(gateway, 'issuance');
    expect((await client.send()).text).toMatch(/refused the request: Wrong "O" in.*\(incorrectData\)/);
  });

  /** Has a request fail once in each of these ways, and rejects it. The last way stays. */
  async function rejectedAfter(...answers: (Body | null)[]) {
    const { name, ejbca, client, answer } = await useEjbca();
    ejbca.intercept = () => (answers.length > 1 ? answers.shift()! : answers[0]);
    await client.send();
    await eventually(gateway, () => expect(ejbca.types.length).toBeGreaterThan(2));
    const { id } = await requestOf(gateway, name);
    return {
      ejbca,
      answer,
      reject: () => eventually(gateway, () => gateway.get(Approvals).reject('test', id)),
    };
  }

  it('leaves nothing behind once an operator has rejected the request', async () => {
    const { ejbca, reject } = await rejectedAfter(wrongName);
    await reject();
    await drained(gateway, 'withdrawals');
    await drained(gateway, 'issuance');
    expect(ejbca.issued).toEqual([]);
  });

  it.each([
    ['first', [null, wrongName]],
    ['second', [wrongName, null, wrongName]],
  ])('does not end the withdrawal of a request whose %s answer was lost', async (_which, answers) => {
    const { reject } = await rejectedAfter(...answers);
    await reject();
    await gateway.sql('UPDATE deliveries SET seconds_tried = $1', [(6 * DAY) / 1000]);
    expect(await errorIn('withdrawals')).toContain('It claims');
  });

  it('lets the withdrawal be given up where the CA then stays away', async () => {
    const { answer, reject } = await rejectedAfter(wrongName);
    await discard(gateway, `channel = 'issuance'`);
    answer('ir', null);
    await reject();
    await eventually(gateway, async () => {
      await gateway.sql('UPDATE deliveries SET seconds_tried = $1', [(6 * DAY) / 1000]);
      expect(await queued(gateway, 'withdrawals')).toMatchObject([{ givenUp: true }]);
    });
  });

  it('cannot be dropped from under its request', async () => {
    await rejectedAfter(wrongName);
    const deliveries = gateway.get(FailedDeliveries);
    const [{ id }] = await deliveries.list();
    await vi.waitFor(() => expect(deliveries.drop('test', id)).rejects.toThrow('requests reject'), PATIENCE);
  });

  it.each<[string, (usual: () => Promise<Body>) => Promise<Body> | Body, RegExp]>([
    [
      'a certificate',
      async (usual) => unprotected(await usual()),
      /not protected.*serial number 01[0-9a-f]{16}/,
    ],
    ['the answer to another message', () => ({ ...wrongName, recipNonce: Buffer.alloc(16) }), /claims/],
    ['a wrong protection', () => ({ ...wrongName, signedBy: tlsRoot }), /is not accepted/],
    ['systemUnavail', () => unprotected(refusal('ip', 'systemUnavail')), /systemUnavail/],
  ])('even then leaves the request waiting with %s', async (_name, make, error) => {
    const { ejbca, client } = await useEjbca({ believeRefusals: true });
    ejbca.intercept = (_type, usual) => make(usual);
    expect((await client.send()).text).toContain('waits for its CA');
    expect(await errorIn('issuance')).toMatch(error);
  });
});

describe('--tls-trust', () => {
  it('serves CMP and the CRL, and may name the server itself', async () => {
    const { name, enroll } = await useEjbca({ tlsTrust: tlsServer.cert });
    const serial = await enroll();
    await setStatus(gateway, serial, 'superseded');
    await vi.waitFor(
      async () => expect(await gateway.crlText(name)).toContain(serial.toUpperCase()),
      PATIENCE,
    );
  });

  it('is no anchor for answers', async () => {
    const { ejbca, client } = await useEjbca();
    ejbca.intercept = async (_type, usual) => ({ ...(await usual()), signedBy: tlsRoot });
    expect((await client.send()).text).toContain('waits for its CA');
    expect(await errorIn('issuance')).toContain('does not chain to a trusted certificate');
  });

  it('is all that TLS trusts, whatever the environment says', async () => {
    vi.stubEnv('NODE_TLS_REJECT_UNAUTHORIZED', '0');
    onTestFinished(() => void vi.unstubAllEnvs());
    const other = await newIdentity(work, 'Another root');
    const { ejbca, warnings } = await useEjbca({ trust: tlsRoot.cert, tlsTrust: other.cert });
    expect([warnings, ejbca.seen]).toEqual([[expect.stringContaining('unable to get local issuer')], []]);
  });

  it("has its end watched, like the upstream's other certificates", async () => {
    const [ra, tls] = [await newIdentity(work, 'RA'), await newIdentity(work, 'TLS client')];
    const { name } = await useEjbca({ cert: ra.cert, key: ra.key, tlsCert: tls.cert, tlsKey: tls.key });
    const watched = (await gateway.get(ExpiryWatch).list()).filter((expiry) => expiry.name === name);
    expect(Object.fromEntries(watched.map(({ kind, subject }) => [kind, subject]))).toMatchObject({
      'upstream-ra': 'CN=RA',
      'upstream-tls': 'CN=TLS client',
      'upstream-trust': 'CN=TLS root',
    });
  });
});
