import { X509Certificate } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { Requests } from '#enrollment/requests.js';
import { fullRequest, identityProof, newKey, readAnswer as readCmc, tcr } from '../support/cmc-messages.js';
import { ir, readAnswer as readCmp } from '../support/cmp-messages.js';
import { MailUser } from '../support/mail.js';
import { pemRequest, readSignedMessage, registerKey, rsaSigner } from '../support/pem-messages.js';
import { frame, SocketClient } from '../support/socket-client.js';
import { eventually, SpoolUser } from '../support/spool-user.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const spool = new SpoolUser(gateway);

interface Format {
  /** Of the request and of the answer that holds a certificate. */
  extensions: [string, string];
  request(name: string, profile: string): Promise<Buffer>;
  certificatesIn(answer: Buffer): Buffer[];
}

const inCms = (answer: Buffer) => readCmc(answer).signed.certificates.map(({ der }) => der);

const FORMATS: Record<string, Format> = {
  cmp: {
    extensions: ['pki', 'pki'],
    request: async (name, profile) =>
      ir({ token: await gateway.token({ profile }) }, { subject: `CN=${name}` }),
    certificatesIn: (answer) => [readCmp(answer).certificate!.der],
  },
  cmc: {
    extensions: ['crq', 'crp'],
    async request(name, profile) {
      const key = newKey();
      const requests = [await tcr(1, key, { subject: `CN=${name}` })];
      return fullRequest(
        { controls: identityProof(await gateway.token({ profile }), requests), requests },
        { key },
      );
    },
    certificatesIn: inCms,
  },
  pkcs10: {
    extensions: ['p10', 'p7c'],
    request: async (name, profile) =>
      (await gateway.work.csr({ name, password: (await gateway.token({ profile })).secret })).pem,
    certificatesIn: inCms,
  },
  pem: {
    extensions: ['txt', 'pem'],
    async request(name, profile) {
      await registerKey(gateway, `CN=${name}`, rsaSigner(), profile);
      return Buffer.from(await pemRequest(`CN=${name}`));
    },
    certificatesIn: (answer) => [readSignedMessage(answer).originator.der],
  },
};

interface Client {
  /** For a request that needs no approval. */
  exchange(): Promise<Buffer>;
  /** Returns once the gateway has said that the request waits, with the way to get the late answer. */
  leave(): Promise<() => Promise<Buffer>>;
}

const TRANSPORTS: Record<string, (request: Buffer, name: string, format: Format) => Client> = {
  http(request) {
    const exchange = async () => (await gateway.post('/enroll', request)).body;
    return { exchange, leave: () => exchange().then(() => exchange) };
  },
  mail(request, name, { extensions }) {
    const user = new MailUser(gateway);
    const send = () => user.sendRequest(request, { filename: `${name}.${extensions[0]}` });
    return {
      exchange: () => send().then(() => user.nextAnswer()),
      async leave() {
        await send();
        await user.nextMail(/pending/);
        return () => user.nextAnswer();
      },
    };
  },
  file(request, name, { extensions: [asked, answered] }) {
    const drop = () => spool.drop(`${name}.${asked}`, request);
    return {
      exchange() {
        drop();
        return spool.read(`out/${name}.${answered}`);
      },
      async leave() {
        drop();
        await eventually(() => expect(spool.list('out', `${name}.`)).toHaveLength(1));
        const isTaken = spool.has(`out/${name}.${answered}`);
        return () => spool.read(`out/${name}${isTaken ? '.2' : ''}.${answered}`);
      },
    };
  },
  socket(request) {
    const exchange = (bytes: Buffer) => new SocketClient(gateway.address('Socket')).finish(bytes);
    return {
      exchange: () => exchange(request),
      async leave() {
        const answer = await exchange(frame([0], request));
        expect(answer[4]).toBe(1);
        return async () => (await exchange(frame([2], answer.subarray(5, 9)))).subarray(5);
      },
    };
  },
};

const PAIRS = Object.keys(FORMATS).flatMap((format) =>
  Object.keys(TRANSPORTS).map((transport) => ({ format, transport })),
);

async function expectIssued(answer: Buffer, name: string, { format, transport }: (typeof PAIRS)[number]) {
  const certificates = FORMATS[format]!.certificatesIn(answer).map((der) => new X509Certificate(der));
  const certificate = certificates.find(({ subject }) => subject === `CN=${name}`)!;
  const ca = new X509Certificate((await gateway.request('/ca/legacy.pem')).body);
  expect(certificate.verify(ca.publicKey)).toBe(true);
  const requests = (await gateway.get(Requests).list({})).filter(({ subject }) => subject === `CN=${name}`);
  expect(requests).toMatchObject([
    { protocol: format, transport, serial: certificate.serialNumber.toLowerCase() },
  ]);
}

async function clientFor({ format, transport }: (typeof PAIRS)[number], name: string, profile: string) {
  return TRANSPORTS[transport]!(await FORMATS[format]!.request(name, profile), name, FORMATS[format]!);
}

describe('every format on every transport', () => {
  it.each(PAIRS)('$format by $transport', async (pair) => {
    const name = `${pair.format}-${pair.transport}`;
    await expectIssued(await (await clientFor(pair, name, 'legacy')).exchange(), name, pair);
  });

  it('gets its late answer the way it came, after a restart', async () => {
    await gateway.profile({
      name: 'approved',
      issuer: 'legacy',
      approvals: 1,
      keys: { minimumBits: 1024 },
      weakAlgorithms: ['md5'],
    });
    const waiting = await Promise.all(
      PAIRS.map(async (pair) => {
        const name = `late-${pair.format}-${pair.transport}`;
        return { pair, name, collect: await (await clientFor(pair, name, 'approved')).leave() };
      }),
    );
    await gateway.restart();
    const pending = await gateway.pending();
    expect(pending).toHaveLength(16);
    for (const { id } of pending) await gateway.approve(id);
    for (const { pair, name, collect } of waiting) await expectIssued(await collect(), name, pair);
  });
});
