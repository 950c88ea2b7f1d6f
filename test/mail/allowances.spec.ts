import { beforeAll, beforeEach, describe, expect, it } from 'vitest';
import { Approvals } from '#enrollment/issuance/approvals.js';
import { Profiles } from '#enrollment/profiles/profiles.js';
import { Issuers } from '#issuers/issuers.js';
import { HolderNotices } from '#modules/transports/mail/notices/holder-notices.js';
import * as der from '#pki/asn1/der.js';
import type { Name } from '#pki/x509/name.js';
import { DAY, HOUR, MINUTE } from '#runtime/clock.js';
import { ClockWatch } from '#store/clock-watch.js';
import { fullRequest } from '../support/cmc-messages.js';
import { certDetails, cmpClient } from '../support/cmp-client.js';
import { certStatus, cmpMessage, ir, readAnswer } from '../support/cmp-messages.js';
import { MailUser } from '../support/mail.js';
import { enclose, newRsaKey, pemRequest, registerKey, rsaSigner } from '../support/pem-messages.js';
import { useGateway } from '../support/test-gateway.js';
import { authorizedCsr, certificateIn, proseOf, settled, times } from './helpers.js';

// One reply and ten results an hour.
const gateway = useGateway({ ENROLLGATE_MAIL_REPLIES_PER_HOUR: '1' });
const { work } = gateway;
let ca: Name;
let key: string;

beforeAll(async () => {
  ca = (await gateway.get(Issuers).get('default')).current.certificate.subject;
  key = await work.key();
  await gateway.profile({ ...(await gateway.get(Profiles).get('smime')), mailboxDomains: ['example.com'] });
});
beforeEach(() => void (gateway.clock.offset += HOUR));

const variantOf = ({ address }: MailUser, index: number) =>
  new MailUser(gateway, address.replace('@', `+${index}@`));
const crlRetrieval = () =>
  enclose('Proc-Type: 4,CRL-RETRIEVAL-REQUEST', `Issuer: ${ca.der.toString('base64')}`);

async function pass(time: number) {
  await settled(gateway);
  gateway.clock.offset += time;
  await settled(gateway);
}

async function subjectsFor(...users: MailUser[]) {
  await settled(gateway);
  return (await Promise.all(users.map((user) => user.inbox()))).flat().map(({ subject }) => subject);
}

/** A user whose allowance of replies a stranger has used up. */
async function victim() {
  const user = new MailUser(gateway);
  await user.send({ text: 'junk' });
  await user.nextMail();
  return user;
}

async function expectCertificate(user: MailUser) {
  await user.sendRequest((await authorizedCsr(gateway, 'owed')).pem);
  expect((await certificateIn(work, await user.nextAnswer())).subject).toBe('CN=owed');
}

describe('forged mail neither floods an address nor holds back its certificate:', () => {
  it.each<[string, () => Promise<Buffer | string> | string]>([
    ['CRL retrievals in PEM', crlRetrieval],
    ['CRL retrievals in CMC', () => fullRequest({ controls: [['getCRL', der.sequence(ca.der)]] })],
    ['general messages', () => cmpMessage('genm', der.sequence())],
    ['error messages', () => cmpMessage('error', der.sequence(der.sequence(der.integer(2))))],
    [
      "repeats of someone else's request",
      async () => {
        const { pem } = await authorizedCsr(gateway);
        await gateway.post('/enroll', pem);
        return pem;
      },
    ],
  ])('%s', async (_name, build) => {
    const [user, message] = [new MailUser(gateway), await build()];
    await times(11, () => user.sendRequest(message));
    expect(await subjectsFor(user)).toEqual(['The answer to your certificate request']);
    await user.nextMail();
    await expectCertificate(user);
  });

  it('repeats of its own request', async () => {
    const user = new MailUser(gateway);
    const { pem } = await authorizedCsr(gateway);
    await times(11, () => user.sendRequest(pem));
    expect(await subjectsFor(user)).toHaveLength(3 + 1);
    await user.sendRequest((await authorizedCsr(gateway)).pem);
    expect(await subjectsFor(user)).toHaveLength(5);
  });

  it('mail from its sub-addresses', async () => {
    const user = new MailUser(gateway);
    const variants = await times(11, async (index) => variantOf(user, index));
    await Promise.all(variants.map((variant) => variant.sendRequest(crlRetrieval())));
    expect(await subjectsFor(...variants)).toHaveLength(1);
    await user.send({ text: 'Hello' });
    await user.nextMail();
    await expectCertificate(user);
    await expectCertificate(variantOf(user, 99));
  });
});

describe('an address whose replies are used up still gets', () => {
  it('its CMP certificate, the confirmation and the answer to its revocation', async () => {
    const [user, token] = [await victim(), await gateway.token()];
    const exchange = async (message: Promise<Buffer>) => {
      await user.sendRequest(await message);
      return readAnswer(await user.nextAnswer());
    };
    const { certificate, next } = await exchange(ir({ token }, { subject: 'CN=confirmed' }));
    const certConf = cmpMessage('certConf', der.sequence(certStatus(certificate!.der)), { token, ...next });
    expect((await exchange(certConf)).type).toBe('pkiconf');
    const holder = await cmpClient(gateway).enroll('CN=revoked');
    const rr = cmpMessage('rr', der.sequence(der.sequence(certDetails(holder.certificate))), holder.signed);
    expect((await exchange(rr)).type).toBe('rp');
  });

  it('its PEM certificate', async () => {
    const [user, signer] = [await victim(), rsaSigner('md5', newRsaKey())];
    await registerKey(gateway, 'CN=pem', signer);
    await user.send({ text: await pemRequest('CN=pem', { signer }) });
    expect(proseOf(await user.nextMail())).toContain('is issued');
  });

  it('the news that a request with a token waits, and of its rejection', async () => {
    const user = await victim();
    await gateway.profile({ name: 'reviewed', approvals: 1 });
    await user.sendRequest((await authorizedCsr(gateway, 'reviewed', { profile: 'reviewed' })).pem);
    await user.nextMail(/pending/);
    await gateway.get(Approvals).reject('test', (await gateway.pending())[0].id, 'not today');
    expect(proseOf(await user.nextMail())).toContain('not today');
  });
});

describe('one mail with 15 anonymous requests', () => {
  async function sendRequests(user: MailUser) {
    const requests = await times(15, (index) => work.csr({ name: `${index}-${user.address}`, key }));
    await user.send({ text: requests.map(({ pem }) => pem).join('') });
    await user.nextMail(/pending/);
  }

  it('draws three mails where they lapse, which name each request and hold back no certificate', async () => {
    const user = new MailUser(gateway);
    await sendRequests(user);
    const ids = (await gateway.pending()).map(({ id }) => id);
    await gateway.sql(`UPDATE requests SET expires_at = created_at WHERE status = 'pending'`);
    await user.nextMail(/was refused/);
    await settled(gateway);
    await expectCertificate(user);
    await pass(HOUR);
    const digest = proseOf(await user.nextMail(/^Further/));
    expect(ids.filter((id) => digest.includes(id))).toHaveLength(14);
    expect(await subjectsFor(user)).toHaveLength(3 + 1);
  });

  it('gets each certificate that an operator approves', async () => {
    const user = new MailUser(gateway);
    await sendRequests(user);
    for (const { id } of await gateway.pending()) await gateway.approve(id);
    expect(await subjectsFor(user)).toHaveLength(1 + 10);
    gateway.clock.error = 6 * DAY;
    expect(await subjectsFor(user)).toHaveLength(1 + 15);
    gateway.clock.error = 0;
    await gateway.get(ClockWatch).time();
  });
});

describe('codes that a stranger asks for', () => {
  async function ask({ address }: MailUser, name: string) {
    const { pem } = await work.csr({ name, key, args: ['-addext', `subjectAltName=email:${address}`] });
    await gateway.post('/enroll/smime', pem);
    const newest = 'SELECT id FROM requests ORDER BY id DESC LIMIT 1';
    return (await gateway.sql(newest))[0].id as string;
  }
  const statusesOf = async (...ids: string[]) =>
    (await gateway.sql('SELECT status FROM requests WHERE id = ANY($1) ORDER BY id', [ids])).map(
      ({ status }) => status,
    );
  const codeFor = (id: string, mail: { text?: string }) =>
    new RegExp(`${id}: (\\w{20})`).exec(proseOf(mail))![1];

  /** The owner asks after 14 strangers, and has the letter that lists the code. */
  async function crowded() {
    const owner = new MailUser(gateway);
    await times(14, (index) => ask(owner, `stranger-${index}`));
    await settled(gateway);
    const own = await ask(owner, 'owner');
    await pass(10 * MINUTE);
    expect(await subjectsFor(owner)).toHaveLength(3);
    const letter = (await owner.inbox())[2];
    const reply = async (text: string) => {
      await owner.send({ subject: `Re: ${letter.subject}`, text });
      await settled(gateway);
    };
    return { own, letter, reply };
  }

  it("share a letter, in which the owner's comes within ten minutes and confirms its own request alone", async () => {
    const { own, letter, reply } = await crowded();
    expect(letter.text!.match(/^ +\w{20}$/gm)).toHaveLength(13);
    expect(letter.text).not.toContain('stranger-');
    expect(JSON.stringify(await gateway.sql('SELECT key FROM mail_tallies'))).not.toContain(
      codeFor(own, letter),
    );
    await reply(`${codeFor(own, letter)}\n\n${letter.text}`);
    expect(await gateway.sql(`SELECT id FROM requests WHERE requester LIKE 'mailbox %'`)).toEqual([
      { id: own },
    ]);
    expect(await statusesOf(own)).toEqual(['issued']);
  });

  it('are not confirmed by a quotation of that letter, or under the subject of another', async () => {
    const [{ own, letter, reply }, other] = [await crowded(), await crowded()];
    const quoted = letter.text!.replace(/^/gm, '> ');
    const proven = () => gateway.sql(`SELECT id FROM requests WHERE requester LIKE 'mailbox %'`);
    const before = await proven();
    await reply(`What is this?\n\n${quoted}`);
    await reply(`Not me!\n\n${letter.text}`);
    await reply(`Ticket 7: ${proseOf(letter)}`);
    await reply(quoted.replace(/^> +(\w{20})$/gm, '$1'));
    await other.reply(codeFor(own, letter));
    expect(await proven()).toEqual(before);
    await reply(codeFor(own, letter));
    expect(await statusesOf(own)).toEqual(['issued']);
  });

  it.each([
    ['sub-addresses', (index: number) => `alice.a+${index}`, 'alice.a'],
    [
      'other letter case',
      (index: number) => `${'bobbobbob'.slice(0, index + 1)}${'BOBBOBBOB'.slice(index + 1)}.b`,
      'Bobbobbob.B',
    ],
  ])("under %s come five an hour, and hold back none of the owner's", async (_name, spell, usual) => {
    const variants = await times(7, async (index) => new MailUser(gateway, `${spell(index)}@example.com`));
    for (const variant of variants) await ask(variant, 'stranger');
    expect(await subjectsFor(...variants)).toHaveLength(5);
    const owner = new MailUser(gateway, `${usual}@example.com`);
    await ask(owner, 'owner');
    expect(await subjectsFor(owner)).toHaveLength(1);
    await pass(HOUR);
    expect(await subjectsFor(...variants)).toHaveLength(7);
  });

  async function askFor(...localParts: string[]) {
    const users = localParts.map((localPart) => new MailUser(gateway, `${localPart}@example.com`));
    for (const user of users) await ask(user, 'anyone');
    return subjectsFor(...users);
  }

  it('under sub-addresses hold back none for any letter case of the mailbox', async () => {
    expect(await askFor(...[1, 2, 3, 4, 5, 6].map((index) => `vandyke+${index}`))).toHaveLength(5);
    expect(await askFor('VAndyke', 'VANDYKE', 'vanDyke')).toHaveLength(3);
  });

  it('under odd letter case hold back none for a usual spelling', async () => {
    const odd = ['jO', 'joH', 'johN', 'jOH', 'jOhN', 'joHN'].map(
      (start) => start + 'john.mcdonald'.slice(start.length),
    );
    expect(await askFor(...odd)).toHaveLength(5);
    const usual = ['John.McDonald', 'John.Mcdonald', 'John.mcdonald', 'JOhn.mcdonald', 'JOHN.MCDONALD'];
    expect(await askFor(...usual)).toHaveLength(5);
  });
});

describe('after the clock was two years ahead', () => {
  async function whileAhead(work: () => Promise<unknown>) {
    gateway.clock.error = 730 * DAY;
    await gateway.get(ClockWatch).time();
    await work();
    await settled(gateway);
    gateway.clock.error = 0;
    await gateway.get(ClockWatch).time();
  }

  it('an allowance that was used up then is free at once', async () => {
    const user = new MailUser(gateway);
    await whileAhead(() => user.send({ text: 'Hello' }));
    await user.send({ text: 'Hello' });
    expect(await subjectsFor(user)).toHaveLength(2);
  });

  it('no holder has been told of an expiry', async () => {
    const user = new MailUser(gateway);
    await gateway.profile({ name: 'long', validity: '740d' });
    await user.sendRequest((await authorizedCsr(gateway, 'long', { profile: 'long' })).pem);
    await user.nextMail();
    await whileAhead(() => gateway.get(HolderNotices).tellOfExpiry());
    expect(await subjectsFor(user)).toHaveLength(1);
  });
});

it('tells of an expiry when it is near, though a wrong clock that was believed has told of it before', async () => {
  const user = new MailUser(gateway);
  await user.sendRequest((await authorizedCsr(gateway, 'told-twice')).pem);
  await user.nextMail();
  for (const notices of [1, 2]) {
    gateway.clock.offset += 350 * DAY;
    await gateway.get(HolderNotices).tellOfExpiry();
    expect(await subjectsFor(user)).toHaveLength(1 + notices);
    gateway.clock.error -= 350 * DAY;
    await gateway.get(ClockWatch).time();
  }
});
