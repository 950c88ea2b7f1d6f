import { createHash, createPublicKey, X509Certificate } from 'node:crypto';
import { text } from 'node:stream/consumers';
import type { Browser, Page } from 'playwright-core';
import { afterAll, afterEach, beforeAll, expect, it } from 'vitest';
import { MailUser } from '../support/mail.js';
import { useGateway } from '../support/test-gateway.js';
import { launchChromium } from './browser.js';
import { createOperator, MARKUP, MARKUP_SUBJECT } from './support.js';

const gateway = useGateway();
const user = new MailUser(gateway);
const complaints: string[] = [];
let browser: Browser;
let page: Page;
let serial: string;

const link = (name: string) => page.getByRole('link', { name, exact: true });
const button = (name: string) => page.getByRole('button', { name, exact: true });
const card = (name: string) =>
  page.locator('section', { has: page.getByRole('heading', { name, exact: true }) });
const tile = (name: string) => page.getByRole('link', { name }).locator('strong').innerText();

async function download(name: string) {
  const [file] = await Promise.all([page.waitForEvent('download'), link(name).click()]);
  return text(await file.createReadStream());
}

beforeAll(async () => {
  browser = await launchChromium();
  page = await browser.newPage({ baseURL: gateway.address('Console') });
  // A violation of the content security policy shows as an error on the browser's console.
  page.on('console', (message) => void (message.type() === 'error' && complaints.push(message.text())));
  page.on(
    'request',
    (request) =>
      void (request.url().startsWith(gateway.address('Console')) || complaints.push(request.url())),
  );
});

afterEach(() => expect(complaints.splice(0)).toEqual([]));
afterAll(() => browser?.close());

it('logs in by keyboard alone', async () => {
  const { name, password } = await createOperator(gateway, 'desk', 'approver');
  await page.goto('/approvals');
  for (const typed of [name, password]) {
    await page.keyboard.press('Tab');
    await page.keyboard.type(typed);
  }
  await page.keyboard.press('Enter');
  await page.getByText('Nothing waits for approval.').waitFor();
  await page.keyboard.press('Tab');
  expect(await page.locator(':focus').innerText()).toBe('Skip to content');
});

it('approves a mailed request, whose markup stays text, and the certificate goes back by mail', async () => {
  const key = await gateway.work.key('rsa:1024');
  await user.sendRequest((await gateway.work.csr({ name: MARKUP, key, args: ['-sha1'] })).pem, {
    profile: 'legacy',
  });
  await user.nextMail();
  await link('Approvals').click();
  await link(MARKUP_SUBJECT).click();

  const publicKey = createPublicKey(gateway.work.read(key)).export({ type: 'spki', format: 'der' });
  expect(await card('What was asked').innerText()).toContain(
    createHash('sha256').update(publicKey).digest('hex'),
  );
  expect(await card('How the requester was proven').innerText()).toMatch(
    /anonymous[^]*by mail[^]*Answer goes to\s+\S+@/,
  );
  expect(await card('What would be issued').innerText()).toContain(MARKUP_SUBJECT);
  expect(await page.locator('main img').count()).toBe(0);

  await button('Approve').press('Enter');
  await page.getByRole('status').getByRole('link').click();
  const certificate = new X509Certificate(await download('Download PEM'));
  expect((await user.nextAnswer()).includes(certificate.raw)).toBe(true);
  serial = certificate.serialNumber;
});

it('reads the report, and who is behind a number', async () => {
  await link('Report').click();
  expect(await tile('Still on legacy features')).toBe('1');
  expect(await page.getByRole('img', { name: 'Holders' }).locator('rect').count()).toBe(1);
  expect(await download('Export CSV')).toContain(',transport:mail,1,1,1,0');
  await link('SHA-1 in requests').click();
  await link(MARKUP_SUBJECT).waitFor();
  expect(await download('Export CSV')).toContain(serial.toLowerCase());
});

it('finds the certificate, holds, releases and revokes it', async () => {
  await link('Certificates').click();
  await page.getByLabel('Search').fill('<IMG');
  await Promise.all([page.waitForURL(/search=/), page.keyboard.press('Enter')]);
  await link(MARKUP_SUBJECT).click();
  await button('Put on hold').click();
  await button('Release').click();
  await button('Put on hold').waitFor();
  await page.getByText('Revoke this certificate').press('Enter');
  await page.getByLabel('Reason').selectOption('keyCompromise');
  await button('Revoke for good').click();
  await page.getByText('Revoked at').waitFor();

  expect(await gateway.crlText('legacy')).toMatch(new RegExp(`${serial}[^]*Key Compromise`));
  await link('Audit').click();
  expect(await page.getByRole('row', { name: 'certificate.revoked' }).innerText()).toContain('operator desk');
  await link('Report').click();
  expect(await tile('Still on legacy features')).toBe('0');
});

it('logs out', async () => {
  await button('Log out').click();
  await button('Log in').waitFor();
  await page.goto('/certificates');
  expect(await page.title()).toBe('Log in · Enrollgate');
});
