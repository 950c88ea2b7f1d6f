import { beforeAll, afterAll, describe, expect, it, onTestFinished } from 'vitest';
import { Requests } from '#enrollment/requests.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import { findElementEnd } from '#pki/asn1/framing.js';
import { armor } from '#pki/files/armor.js';
import { Ledger } from '#store/ledger.js';
import { ir, readAnswer } from '../support/cmp-messages.js';
import { pemRequest, readSignedMessage, registerKey } from '../support/pem-messages.js';
import { frame, SocketClient } from '../support/socket-client.js';
import { eventually } from '../support/spool-user.js';
import { TestGateway } from '../support/test-gateway.js';

const gateway = new TestGateway();
const { work } = gateway;
const certificate = work.fresh('pem');

beforeAll(async () => {
  const key = await work.key();
  await work.openssl(
    'req',
    '-x509',
    '-key',
    key,
    '-subj',
    '/CN=test',
    '-addext',
    'subjectAltName=IP:127.0.0.1',
    '-out',
    certificate,
  );
  gateway.env = {
    ENROLLGATE_TLS_CERTIFICATE: certificate,
    ENROLLGATE_TLS_KEY: key,
    ENROLLGATE_SOCKET_LISTENERS: '[{port: 0, profile: legacy}, {port: 0, requireTls: true}]',
  };
  await gateway.start();
});
afterAll(() => gateway.stop());

const client = (name = 'Socket', options = {}) => new SocketClient(gateway.address(name), options);
const request = async (subject = 'CN=device') => ir({ token: await gateway.token() }, { subject });

/** A second instance with other settings. */
async function instanceWith(env: Record<string, string>) {
  const other = await new TestGateway({ ...gateway.env, ...env }).start();
  onTestFinished(() => other.stop());
  return other;
}

describe('bare messages', () => {
  it('are answered in order on one connection, whatever their format', async () => {
    await registerKey(gateway, 'CN=text');
    const [first, text, last] = [
      await request('CN=first'),
      await pemRequest('CN=text'),
      await request('CN=last'),
    ];
    const peer = client().send(Buffer.concat([first, Buffer.from(text), frame([0], last)]));
    expect(readAnswer(await peer.nextBer()).certificate?.subject.rdns[0]![0]!.value).toBe('first');
    expect(
      readSignedMessage(await peer.nextUpTo('-----END PRIVACY-ENHANCED MESSAGE-----\n')).originator.version,
    ).toBe(1);
    expect(readAnswer((await peer.nextFrame()).subarray(1)).certificate?.subject.rdns[0]![0]!.value).toBe(
      'last',
    );
    expect((await gateway.get(Requests).list({}))[0]).toMatchObject({
      transport: 'socket',
      peer: '127.0.0.1',
    });
  });

  it('may come byte by byte, and with an indefinite length', async () => {
    const { content } = Asn1.parse(await request(), 'request');
    const peer = client();
    for (const byte of [0x30, 0x80, ...content, 0, 0]) {
      peer.send(Buffer.of(byte));
      await new Promise(setImmediate);
    }
    expect(readAnswer(await peer.nextBer()).certificate).toBeDefined();
  });

  it('are answered after the client has closed its side, also base64 that has no END line', async () => {
    expect(readAnswer(await client().finish(await request())).certificate).toBeDefined();
    expect(readAnswer(await client().finish((await request()).toString('base64'))).certificate).toBeDefined();
  });

  it('get only their answer where a file goes on with a greeting or the end mark of DOS', async () => {
    for (const afterword of ['\x1a', '\nThanks,\nAnna\n']) {
      const answer = await client().finish(armor('CMP MESSAGE', await request()) + afterword);
      expect(findElementEnd(answer)).toBe(answer.length);
    }
  });

  it.each([
    ['base64', async () => (await request()).toString('base64'), 'Enrollgate default CA'],
    ['cut short', () => '-----BEGIN CERTIFICATE REQUEST-----\nMIIB', 'END line is missing'],
  ])('are answered where the last of two is %s', async (_, last, content) => {
    const peer = client().send(await request());
    await peer.nextBer();
    expect(String(await peer.finish(await last()))).toContain(content);
  });

  it.each([
    ['prose', 'hello', 'neither DER, PEM nor base64'],
    ['BER that is cut short', Buffer.of(0x30, 0x05, 0x02, 0x01), 'cut short'],
  ])('that are %s get a sentence', async (_, bytes, sentence) => {
    expect(String(await client().finish(bytes))).toContain(sentence);
  });

  it.each([
    ['too large', Buffer.of(0x30, 0x84, 0x10, 0, 0, 0), 'larger than the limit'],
    ['HTTP', 'POST /cmp HTTP/1.1\r\n', 'does not speak HTTP'],
  ])('that are %s end the connection at once', async (_, bytes, sentence) => {
    expect(String(await client().send(bytes).untilClosed())).toContain(sentence);
  });

  it('take the profile of their listener', async () => {
    await client('Socket 2').finish((await work.csr({ name: 'by-listener' })).pem);
    expect(await gateway.pending()).toMatchObject([{ subject: 'CN=by-listener', profile: 'legacy' }]);
  });
});

describe('TLS', () => {
  it.each(['Socket', 'Socket 3'])('works on %s, with a half-close', async (name) => {
    const peer = client(name, { ca: work.read(certificate) });
    expect(readAnswer(await peer.send(await request()).nextBer()).certificate).toBeDefined();
    expect(readAnswer(await peer.finish(await request())).certificate).toBeDefined();
  });

  it('can be required', async () => {
    const answer = await client('Socket 3')
      .send(await request('CN=plain'))
      .untilClosed();
    expect(String(answer)).toBe('This port takes only TLS.\n');
    expect(await gateway.get(Requests).list({})).not.toContainEqual(
      expect.objectContaining({ subject: 'CN=plain' }),
    );
  });

  it('ends a connection whose handshake is garbage', async () => {
    await client().send(Buffer.from('1603010004deadbeef', 'hex')).closed;
    expect(readAnswer(await client().finish(await request())).certificate).toBeDefined();
  });
});

describe('connections', () => {
  it('are dropped when idle, slow, or stuck in a handshake', async () => {
    const address = (await instanceWith({ ENROLLGATE_SOCKET_TIMEOUT: '1s' })).address('Socket');
    const [idle, slow, blank, stuck] = Array.from({ length: 4 }, () => new SocketClient(address));
    slow!.send(Buffer.of(0x30, 0x83, 0x01, 0, 0));
    stuck!.send(Buffer.of(0x16));
    const drip = setInterval(() => [slow!.send('a'), blank!.send('\n')], 50);
    onTestFinished(() => clearInterval(drip));
    const received = await Promise.all([idle, slow, blank, stuck].map((each) => each!.untilClosed()));
    expect(Buffer.concat(received)).toHaveLength(0);
  });

  it.each(['CONNECTIONS', 'CONNECTIONS_PER_ADDRESS'])(
    'beyond %s are dropped until one closes',
    async (limit) => {
      const address = (await instanceWith({ [`ENROLLGATE_SOCKET_${limit}`]: '1' })).address('Socket');
      const first = new SocketClient(address);
      await first.send(frame([9])).nextFrame();
      expect(await new SocketClient(address).finish('hello')).toHaveLength(0);
      await first.finish();
      await eventually(async () =>
        expect(await new SocketClient(address).finish('hello')).not.toHaveLength(0),
      );
    },
  );

  it('get the answer that is being made when the gateway stops, and idle ones are closed', async () => {
    const other = await instanceWith({});
    const [busy, idle] = [
      new SocketClient(other.address('Socket')),
      new SocketClient(other.address('Socket')),
    ];
    await idle.send(frame([9])).nextFrame();
    const message = await request();
    let stopped;
    // The request cannot be committed while the ledger is held.
    await gateway.get(Ledger).write(async () => {
      busy.send(message);
      const waiting = `SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'`;
      await eventually(async () => expect(await gateway.sql(waiting)).not.toEqual([]));
      stopped = other.stop();
      await idle.closed;
    });
    expect(readAnswer(await busy.untilClosed()).certificate).toBeDefined();
    await stopped;
  });

  it('that are reset by the client harm nobody', async () => {
    const peer = client();
    await peer.connected();
    peer.send(await request('CN=gone')).socket.resetAndDestroy();
    expect(readAnswer(await client().finish(await request())).certificate).toBeDefined();
  });
});
