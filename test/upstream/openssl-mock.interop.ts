import { spawn } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { readEnvelope } from '#modules/protocols/cmp/format/message.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import { freePort } from '../support/free-port.js';
import { setStatus } from '../support/status.js';
import { useGateway } from '../support/test-gateway.js';
import { Link } from './link.js';
import { addUpstream, drained, eventually, newClient, queued } from './support.js';

const gateway = useGateway();
const { work } = gateway;
const MAC = { ref: 'gateway', secret: 'a shared secret' };
const CA = ['basicConstraints=critical,CA:TRUE'];
const END_ENTITY = ['basicConstraints=CA:FALSE', 'keyUsage=digitalSignature'];
let root, issuing, server, ra;
let count = 0;

async function certify(name: string, issuer, extensions: string[]) {
  const [key, cert] = [await work.key(), work.fresh('pem')];
  const signer = issuer ? ['-CA', issuer.cert, '-CAkey', issuer.key] : [];
  const added = extensions.flatMap((line) => ['-addext', line]);
  await work.openssl(
    'req',
    '-x509',
    '-config',
    work.write(''),
    '-subj',
    `/CN=${name}`,
    '-key',
    key,
    ...signer,
    ...added,
    '-out',
    cert,
  );
  return { key, cert };
}

beforeAll(async () => {
  root = await certify('Root', undefined, CA);
  issuing = await certify('Issuing CA', root, CA);
  server = await certify('CMP server', root, [...END_ENTITY, 'extendedKeyUsage=cmcCA']);
  ra = await certify('RA', root, END_ENTITY);
});

/** The mock answers every request with one certificate, so each test makes that first. */
async function useMock(args: string[], credential: object = MAC, issuer = issuing) {
  const name = `mock-${++count}`;
  const device = await certify(name, issuer, END_ENTITY);
  const port = await freePort();
  const mock = spawn('openssl', [
    ...[
      'cmp',
      '-port',
      String(port),
      '-accept_raverified',
      '-rsp_cert',
      device.cert,
      '-rsp_extracerts',
      issuer.cert,
    ],
    ...('ref' in credential
      ? ['-srv_ref', MAC.ref, '-srv_secret', `pass:${MAC.secret}`]
      : ['-srv_cert', server.cert, '-srv_key', server.key, '-srv_trusted', root.cert]),
    ...args,
  ]);
  let output = '';
  for (const stream of [mock.stdout, mock.stderr]) stream.on('data', (chunk) => (output += chunk));
  const exited = once(mock, 'exit');
  const link = await new Link(() => `http://127.0.0.1:${port}/pkix/`).open();
  onTestFinished(async () => {
    link.close();
    mock.kill();
    await exited;
    await gateway.sql('DELETE FROM deliveries');
  });
  await vi.waitFor(() => expect(output).toContain('ACCEPT'), 30_000);
  await addUpstream(gateway, name, { url: link.url, trust: root.cert, ...credential });
  const answers: string[] = [];
  link.handle = async (forward) => {
    const answer = await forward();
    answers.push(readEnvelope(Asn1.parse(answer, 'answer')).body().type);
    return answer;
  };
  return { name, device, answers, link, client: await newClient(gateway, name, name, device.key) };
}

describe("with OpenSSL's mock server as the upstream CA", () => {
  it.each([
    ['a MAC', () => MAC, 'ip'],
    ['a signature', () => ra, 'cp'],
  ])('a request under %s is issued, confirmed and revoked', async (_name, credential, response) => {
    const { name, device, client, answers } = await useMock([], credential());
    const { x509, serial } = await client.send();
    expect(x509.raw).toEqual(new X509Certificate(work.read(device.cert)).raw);
    expect(work.read(await gateway.caFile(name)).toString()).toBe(
      `${work.read(issuing.cert)}${work.read(root.cert)}`,
    );
    await drained(gateway, 'upstream');
    await setStatus(gateway, serial, 'keyCompromise');
    await drained(gateway, 'upstream');
    expect(answers.slice(0, 3)).toEqual([response, 'pkiconf', 'rp']);
  });

  it('polling is followed', async () => {
    const { client, answers } = await useMock(['-poll_count', '3', '-check_after', '1']);
    expect((await client.send()).text).toContain('waits for its CA');
    await drained(gateway, 'issuance');
    await drained(gateway, 'upstream');
    expect((await client.send()).x509).toBeDefined();
    expect(answers).toEqual(['ip', 'pollRep', 'pollRep', 'ip', 'pkiconf']);
  });

  it('a lost answer is asked for again, and only one certificate is confirmed', async () => {
    const { client, answers, link } = await useMock([]);
    const { handle } = link;
    link.handle = (forward) => forward().then(() => void (link.handle = handle));
    expect((await client.send()).text).toContain('waits for its CA');
    await drained(gateway, 'issuance');
    await drained(gateway, 'upstream');
    expect((await client.send()).x509).toBeDefined();
    expect(answers).toEqual(['ip', 'pkiconf']);
  });

  it('a refusal reaches the client with its reason', async () => {
    const { client } = await useMock([
      '-pkistatus',
      '2',
      '-failure',
      '15',
      '-statusstring',
      'not on Sundays',
    ]);
    expect((await client.send()).text).toContain('not on Sundays (unacceptedPolicy)');
  });

  it('a certificate for another key is rejected', async () => {
    const { name, answers } = await useMock([]);
    expect((await (await newClient(gateway, name, 'other')).send()).text).toContain('it is for another key');
    await drained(gateway, 'upstream-rejections');
    expect(answers).toEqual(['ip', 'pkiconf', 'rp']);
  });

  it('a certificate under a foreign root is rejected, though the answer brings that root', async () => {
    const { client } = await useMock([], MAC, await certify('Root', undefined, CA));
    expect((await client.send()).text).toContain('does not chain to a trusted certificate');
  });

  it.each([
    ['an unprotected answer', ['-send_unprotected'], 'it is not protected'],
    ['systemUnavail', ['-pkistatus', '2', '-failure', '24'], 'systemUnavail'],
  ])('%s leaves the request waiting', async (_name, args, error) => {
    const { client } = await useMock(args);
    expect((await client.send()).text).toContain('waits for its CA');
    await eventually(gateway, async () =>
      expect((await queued(gateway, 'issuance'))[0].error).toContain(error),
    );
  });
});
