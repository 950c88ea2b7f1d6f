// The two transports on which a client needs more than an address.
import { randomUUID } from 'node:crypto';
import { readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { simpleParser } from 'mailparser';
import { createTransport } from 'nodemailer';
import type { Carrier } from '#dispatch/client/client.js';
import { SECOND } from '#runtime/clock.js';

async function awaitFile(
  folder: string,
  matches: (name: string, content: Buffer) => boolean,
): Promise<Buffer> {
  for (const deadline = Date.now() + 30 * SECOND; Date.now() < deadline;) {
    for (const name of await readdir(folder).catch(() => [])) {
      const content = await readFile(join(folder, name)).catch(() => undefined);
      if (content && matches(name, content)) return content;
    }
    await sleep(50);
  }
  throw new Error(`No answer appeared in ${folder}.`);
}

export const bySpool =
  (dataFolder: string): Carrier =>
  async (message) => {
    const stem = randomUUID();
    await writeFile(join(dataFolder, 'spool/in', `${stem}.req`), message);
    return awaitFile(join(dataFolder, 'spool/out'), (name) => name.startsWith(stem));
  };

/** Without a relay, the gateway writes its replies to a folder. */
export const byMail =
  (dataFolder: string, smtp: URL): Carrier =>
  async (content) => {
    const { messageId } = await createTransport({ host: smtp.hostname, port: Number(smtp.port) }).sendMail({
      from: 'device@example.com',
      to: 'enroll@localhost',
      attachments: [{ filename: 'request.req', content }],
    });
    const isReply = (name: string, mail: Buffer): boolean =>
      name.endsWith('.eml') && mail.includes(messageId);
    const { attachments, text = '' } = await simpleParser(
      await awaitFile(join(dataFolder, 'mail/outbox'), isReply),
    );
    return attachments[0]?.content ?? Buffer.from(text);
  };
