import { X509Certificate } from 'node:crypto';
import { expect, onTestFinished, vi } from 'vitest';
import { Log } from '#runtime/log.js';
import { PATIENCE } from '../support/mail.js';
import type { TestGateway } from '../support/test-gateway.js';
import type { Workspace } from '../support/workspace.js';

/** A PKCS#10 request with the secret of a new token. */
export async function authorizedCsr(
  gateway: TestGateway,
  name = 'device',
  options: { profile?: string; uses?: number; args?: string[] } = {},
) {
  const { args, ...token } = options;
  const { secret } = await gateway.token(token);
  return gateway.work.csr({ name, password: secret, args });
}

/** The end-entity certificate in a certs-only answer, as OpenSSL reads it. */
export async function certificateIn(work: Workspace, answer: Buffer) {
  const printed = await work.openssl('pkcs7', '-inform', 'DER', '-in', work.write(answer), '-print_certs');
  const certificates = printed.match(/-----BEGIN[^]+?-----END CERTIFICATE-----/g) ?? [];
  return certificates.map((pem) => new X509Certificate(pem)).find(({ ca }) => !ca)!;
}

/** Waits until nothing is due in any queue, so that what has not been mailed by then will not be. */
export function settled(gateway: TestGateway) {
  return vi.waitFor(async () => {
    const rows = await gateway.sql('SELECT description, due_at FROM deliveries WHERE due_at IS NOT NULL');
    // Read after the rows, since a delivery may hand over to a later one while the query is on its way.
    const now = gateway.clock.now();
    expect(rows.filter((row) => row.due_at <= now)).toEqual([]);
  }, PATIENCE);
}

export const times = <Result>(count: number, work: (index: number) => Promise<Result>) =>
  Promise.all(Array.from({ length: count }, (_, index) => work(index)));

/** Gives a function that returns all that the log has warned of since. */
export function warnings() {
  const warn = vi.spyOn(Log.prototype, 'warn');
  onTestFinished(() => warn.mockRestore());
  return () => JSON.stringify(warn.mock.calls);
}

/** The text without its line breaks. */
export const proseOf = ({ text = '' }: { text?: string }) => text.replace(/\s+/g, ' ');

export async function certificatesFor(gateway: TestGateway, commonName: string) {
  return gateway.sql('SELECT * FROM certificates WHERE subject = $1', [`CN=${commonName}`]);
}

/** A self-signed certificate for a server on loopback. */
export async function serverIdentity(work: Workspace) {
  const [key, certificate] = [await work.key(), work.fresh('pem')];
  await work.openssl(
    'req',
    '-x509',
    '-key',
    key,
    '-subj',
    '/CN=mail',
    '-addext',
    'subjectAltName=IP:127.0.0.1',
    '-out',
    certificate,
  );
  return { key, certificate };
}

/** A mail as text, for tests that need its exact header or size. */
export const rawMail = (from: string, body: string | Buffer, ...headers: string[]) =>
  [...headers, `From: ${from}`, '', String(body).replace(/\r?\n/g, '\r\n')].join('\r\n');

/** Fills a mail up to the byte. */
export function padded(mail: string, size: number) {
  const line = `${'.'.repeat(70)}\r\n`;
  const missing = size - mail.length - 2;
  return `${mail}${line.repeat(Math.floor(missing / line.length))}${'x'.repeat(missing % line.length)}\r\n`;
}
