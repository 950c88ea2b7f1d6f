import { existsSync, writeFileSync } from 'node:fs';
import { beforeAll, expect, it } from 'vitest';
import { ir, readAnswer } from '../support/cmp-messages.js';
import { pemRequest, readSignedMessage } from '../support/pem-messages.js';
import { TestGateway } from '../support/test-gateway.js';

const gateway = new TestGateway();
const { work } = gateway;
let token: { ref: string; secret: string };

// Every test runs with no server.
beforeAll(async () => {
  await gateway.start();
  token = await gateway.token();
  await gateway.stop();
});

it('writes the answer beside the request, which it keeps', async () => {
  const request = await ir({ token });
  writeFileSync(work.path('device.pki'), request);
  expect(await gateway.cliJson('process', 'device.pki')).toMatchObject({
    status: 'done',
    output: 'device.2.pki',
  });
  expect(readAnswer(work.read(work.path('device.2.pki'))).certificate).toBeDefined();
  expect(work.read(work.path('device.pki'))).toEqual(request);
});

it('collects a late answer when it is run again', async () => {
  const [request, output] = [work.write(await pemRequest('CN=offline')), work.fresh()];
  const { code, stdout } = await gateway.cli('process', request, '-o', output, '--profile', 'legacy');
  expect([code, stdout]).toEqual([0, expect.stringContaining('Run this command again')]);
  await gateway.cliJson('requests', 'approve', /request (\S+) waits/.exec(stdout)![1]!);
  await gateway.cliJson('process', request, '-o', output);
  expect(readSignedMessage(work.read(output)).originator.version).toBe(3);
});

it('fails for a refusal, and still writes it for the client', async () => {
  const output = work.fresh();
  const request = work.write(await ir({ token: { ...token, secret: 'wrong' } }));
  expect(await gateway.cli('process', request, '-o', output)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('Check reference and secret'),
  });
  expect(readAnswer(work.read(output)).type).toBe('error');
});

it('writes nothing for a file that is no request, and never over the request', async () => {
  const [file, output] = [work.write('Dear CA'), work.fresh()];
  expect((await gateway.cli('process', file, '-o', output)).stderr).toContain('neither DER, PEM nor base64');
  expect(existsSync(output)).toBe(false);
  expect((await gateway.cli('process', file, '-o', file)).stderr).toContain('would replace the request');
});
