import { once } from 'node:events';
import { get } from 'node:https';
import { expect, it, onTestFinished } from 'vitest';
import { TestGateway, useGateway } from '../support/test-gateway.js';
import { addFailedDelivery, ApiClient, ConsoleClient } from './support.js';

const gateway = useGateway();

it('makes an account and a key that work at once, and takes them away', async () => {
  const { password } = await gateway.cliJson('operators', 'create', 'Alice', '--role', 'auditor');
  const { key } = await gateway.cliJson('api-keys', 'create', 'alice', '--label', 'monitoring');
  const [session, api] = [new ConsoleClient(gateway), new ApiClient(gateway, key)];
  expect((await session.logIn({ name: 'alice', password })).status).toBe(303);

  await gateway.cliJson('operators', 'set-role', 'alice', '--role', 'admin');
  expect(await gateway.cliJson('operators', 'list')).toEqual([await api.get('/api/me')]);
  expect(await api.get('/api/me')).toMatchObject({ id: 'alice', role: 'admin' });

  const reset = await gateway.cliJson('operators', 'reset-password', 'alice');
  expect((await session.get('/')).status).toBe(303);
  expect((await session.logIn(reset)).status).toBe(303);

  await gateway.cliJson('operators', 'disable', 'alice');
  expect([(await session.get('/')).status, (await api.call('GET', '/api/me')).status]).toEqual([303, 401]);
});

it('retries a failed delivery', async () => {
  const id = await addFailedDelivery(gateway);
  expect(await gateway.cliJson('deliveries', 'list')).toMatchObject([{ id, dueAt: null }]);
  expect(await gateway.cliJson('deliveries', 'retry', id)).toMatchObject({ dueAt: expect.any(String) });
});

it('serves the admin port over TLS', async () => {
  const [key, certificate] = [await gateway.work.key(), gateway.work.fresh('pem')];
  const names = ['-subj', '/CN=admin', '-addext', 'subjectAltName=IP:127.0.0.1'];
  await gateway.work.openssl('req', '-x509', '-key', key, '-out', certificate, ...names);
  const tls = {
    ENROLLGATE_ADMIN_TLS: 'true',
    ENROLLGATE_TLS_KEY: key,
    ENROLLGATE_TLS_CERTIFICATE: certificate,
  };
  const second = await new TestGateway({ ...gateway.env, ...tls }).start();
  onTestFinished(() => second.stop());
  const request = get(`${second.address('Console')}/login`, { ca: gateway.work.read(certificate) });
  const [response] = await once(request, 'response');
  expect(response.resume().statusCode).toBe(200);
});
