import { once } from 'node:events';
import { mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { createServer as createHttpServer } from 'node:http';
import { createServer, type AddressInfo, type Server } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { pathToFileURL } from 'node:url';
import { expect, it, onTestFinished } from 'vitest';
import { Registry } from '#dispatch/registry.js';
import { frame } from '../support/socket-client.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const bytes = Buffer.of(0x30, 0x01, 0xff);

function send(address: string) {
  const url = new URL(address);
  const transport = gateway.get(Registry).transports.find(({ schemes }) => schemes?.includes(url.protocol));
  return transport!.send!(url, {
    bytes,
    mediaType: 'application/pkixcmp',
    fileExtension: 'pki',
    status: 'done',
    summary: '',
  });
}

async function hostOf(server: Server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return `127.0.0.1:${(server.address() as AddressInfo).port}`;
}

it('posts to an http: address, and fails without its password for anything but success', async () => {
  const received: unknown[] = [];
  const host = await hostOf(
    createHttpServer(async (request, response) => {
      received.push([request.headers['content-type'], request.headers.authorization, await buffer(request)]);
      response.writeHead(Number(request.url!.slice(1)), { location: '/201', connection: 'close' }).end();
    }),
  );
  await send(`http://a:b%40c@${host}/201`);
  expect(received).toEqual([['application/pkixcmp', `Basic ${btoa('a:b@c')}`, bytes]]);
  for (const status of [307, 503])
    await expect(send(`http://a:b@${host}/${status}`)).rejects.toThrow(
      `http://${host} answered with the status ${status}.`,
    );
});

it('sends a frame to a tcp: address, and fails for an error frame', async () => {
  const answers = [frame([3, 0]), Buffer.alloc(0), frame([6], Buffer.from('Not now')), Buffer.from('what?')];
  const received: Buffer[] = [];
  const host = await hostOf(
    createServer({ allowHalfOpen: true }, (socket) => {
      socket
        .on('data', (chunk: Buffer) => received.push(chunk))
        .on('end', () => socket.end(answers.shift()!));
    }),
  );
  await send(`tcp://${host}`);
  expect(Buffer.concat(received)).toEqual(frame([0], bytes));
  await send(`tcp://${host}`);
  await expect(send(`tcp://${host}`)).rejects.toThrow('refused: "Not now"');
  await expect(send(`tcp://${host}`)).rejects.toThrow('other than a frame');
});

it('writes a new file into a file: address, once that folder exists', async () => {
  const folder = gateway.work.path('news stand');
  await expect(send(pathToFileURL(folder).href)).rejects.toThrow('ENOENT');
  mkdirSync(folder);
  await Promise.all([1, 2].map(() => send(pathToFileURL(folder).href)));
  const files = readdirSync(folder).map((name) => [name.slice(-4), readFileSync(`${folder}/${name}`)]);
  expect(files).toEqual([
    ['.pki', bytes],
    ['.pki', bytes],
  ]);
});
