import { afterAll, beforeAll, expect, it } from 'vitest';
import { MailUser } from '../support/mail.js';
import { TestGateway, useGateway } from '../support/test-gateway.js';
import { authorizedCsr, certificateIn, serverIdentity, settled } from './helpers.js';

const gateway = useGateway();
const { work } = gateway;
let lmtp: TestGateway;
let certificate: string;

beforeAll(async () => {
  const identity = await serverIdentity(work);
  certificate = identity.certificate;
  lmtp = new TestGateway({
    ...gateway.env,
    ENROLLGATE_SMTP_MODE: 'lmtp',
    ENROLLGATE_TLS_CERTIFICATE: certificate,
    ENROLLGATE_TLS_KEY: identity.key,
  });
  await lmtp.start();
});
afterAll(() => lmtp.stop());

function swaks(url: string, { address }: MailUser, ...args: string[]) {
  return work.run('swaks', [
    '--server',
    new URL(url).host,
    '--helo',
    'client.example',
    '--from',
    address,
    '--to',
    'enroll@localhost',
    ...args,
  ]);
}

it.each([
  ['an attachment', (path: string) => ['--attach-type', 'application/pkcs10', '--attach', `@${path}`]],
  ['the body', (path: string) => ['--body', `@${path}`, '--pipeline']],
])('enrolls by SMTP with the request as %s', async (name, options) => {
  const user = new MailUser(gateway);
  const { code, output } = await swaks(
    gateway.address('SMTP'),
    user,
    ...options((await authorizedCsr(gateway, name)).path),
  );
  expect(code, output).toBe(0);
  expect(output).not.toMatch(/STARTTLS|AUTH/);
  const reply = await user.nextMail();
  expect(output).toContain(`Message-Id: ${reply.inReplyTo}`);
  expect((await certificateIn(work, reply.attachments[0].content)).subject).toBe(`CN=${name}`);
});

it('enrolls by LMTP over STARTTLS, with a status for each recipient and one reply', async () => {
  const user = new MailUser(gateway);
  const { path } = await authorizedCsr(gateway, 'lmtp');
  const tls = ['--tls', '--tls-verify', '--tls-ca-path', certificate];
  const recipients = ['--to', 'enroll@localhost,enroll+default@localhost'];
  const { code, output } = await swaks(
    lmtp.address('LMTP'),
    user,
    '--protocol',
    'LMTP',
    ...tls,
    ...recipients,
    '--attach',
    `@${path}`,
  );
  expect(code, output).toBe(0);
  expect(output.match(/<~ +250 OK: message accepted/g)).toHaveLength(2);
  expect((await certificateIn(work, await user.nextAnswer())).subject).toBe('CN=lmtp');
  await settled(gateway);
  expect(await user.inbox()).toHaveLength(1);
});

it('is refused as a relay', async () => {
  const { output } = await swaks(
    gateway.address('SMTP'),
    new MailUser(gateway),
    '--to',
    'someone@example.com',
  );
  expect(output).toContain('550 There is no such address here, and no relaying.');
});
