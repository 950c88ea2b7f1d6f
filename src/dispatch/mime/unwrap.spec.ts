import { expect, it } from 'vitest';
import { unwrapMime } from './unwrap.js';

const ENTITY =
  'MIME-Version: 1.0\nContent-Type: application/pkcs10\nContent-Transfer-Encoding: base64\n\nMAMCAQA=\n';

it.each([
  ['LF', Buffer.from(ENTITY)],
  ['CRLF', Buffer.from(ENTITY.replaceAll('\n', '\r\n'))],
  ['CR', Buffer.from(ENTITY.replaceAll('\n', '\r'))],
  ['a byte-order mark and a blank line', Buffer.from(`\ufeff\n${ENTITY}`)],
  ['UTF-16', Buffer.from(`\ufeff${ENTITY}`, 'utf16le')],
])('unwraps an entity saved with %s', async (_, file) => {
  expect(await unwrapMime(file, 8)).toEqual([Buffer.of(0x30, 0x03, 0x02, 0x01, 0x00)]);
});

it.each(['Certificate Request:\n  Data:\n', 'Subject: a\n\nContent-Type: text/plain\n', ''])(
  'takes %j for no entity',
  async (text) => expect(await unwrapMime(Buffer.from(text), 8)).toBeUndefined(),
);

const FORWARD = 'Content-Type: message/rfc822\nContent-Disposition: inline\n';

it.each([FORWARD, `${FORWARD}\n${FORWARD}`])(
  'comes to an end in a forwarded mail that is cut short: %j',
  async (text) => {
    expect(await unwrapMime(Buffer.from(text), 8)).toEqual([]);
  },
);

it('opens forwarded mails, but not without end', async () => {
  const forwarded = (times: number, layers = 8) =>
    unwrapMime(Buffer.from(`${FORWARD}\n`.repeat(times) + ENTITY), layers);
  expect(await forwarded(2)).toEqual([Buffer.of(0x30, 0x03, 0x02, 0x01, 0x00)]);
  expect(await forwarded(8)).toHaveLength(1);
  await expect(forwarded(9)).rejects.toThrow('limit of 8 layers');
  await expect(forwarded(2000, Infinity)).rejects.toThrow(/more than \d+ lines/);
});
