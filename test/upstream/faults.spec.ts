import { randomBytes } from 'node:crypto';
import { describe, expect, it, onTestFinished } from 'vitest';
import { Approvals } from '#enrollment/issuance/approvals.js';
import { Issuers } from '#issuers/issuers.js';
import { readEnvelope } from '#modules/protocols/cmp/format/message.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { importPrivateKey } from '#pki/crypto/key-generation.js';
import { readPasswordMac } from '#pki/crypto/password-mac.js';
import { createSigner } from '#pki/crypto/signature.js';
import { readObjects } from '#pki/files/input.js';
import { buildCertificate } from '#pki/x509/certificate-builder.js';
import { readCertificate } from '#pki/x509/certificate.js';
import { basicConstraints } from '#pki/x509/extension-builder.js';
import { decodeName } from '#pki/x509/name.js';
import { DAY, MINUTE } from '#runtime/clock.js';
import { commonName, hex } from '../lint/encodings.js';
import { newSigner } from '../support/cmp-messages.js';
import { OpenSslCmp } from '../support/openssl-cmp.js';
import { setStatus } from '../support/status.js';
import { drained, eventually, newClient, queued, requestOf, useUpstream } from './support.js';

const { ca, ra, link, token, expectStatus, issuedTo, enroll } = useUpstream();

const down = () => undefined;
const losing = (forward) => forward().then(() => undefined);
const failedWith = (channel: string, error: string) =>
  eventually(ra, async () =>
    expect((await queued(ra, channel)).map((row) => row.error).join()).toContain(error),
  );

describe('when the upstream CA cannot be reached', () => {
  it('and the clock jumps past the validity that was asked for, the request goes on waiting', async () => {
    link.handle = down;
    const client = await newClient(ra, 'corp', 'jump');
    await client.send();
    await failedWith('issuance', 'No answer from');
    ra.clock.error = 730 * DAY;
    const isPostponed = `SELECT FROM deliveries WHERE channel = 'issuance' AND due_at > now() + interval '700 days'`;
    await expect.poll(() => ra.sql(isPostponed), { timeout: 30_000 }).toHaveLength(1);
    expect((await requestOf(ra, 'jump')).status).toBe('approved');
    ra.clock.error = 0;
    link.handle = undefined;
    await drained(ra, 'issuance');
    expect((await client.send()).serial).toBeDefined();
  });

  it.each([
    ['is down', down, 0],
    ['loses its answers', losing, 1],
  ])(
    'and %s, the client waits, and the same message leads to one certificate',
    async (name, fault, issuedMeanwhile) => {
      link.handle = fault;
      const client = await newClient(ra, 'corp', name);
      expect((await client.send()).text).toContain('waits for its CA');
      await failedWith('issuance', 'No answer from');
      expect(await issuedTo(name)).toHaveLength(issuedMeanwhile);
      await ra.restart();
      link.handle = undefined;
      await drained(ra, 'issuance');
      const { serial } = await client.send();
      await expectStatus(ca, serial, 'active');
      expect(await issuedTo(name)).toEqual([{ serial, status: 'active' }]);
      const [first, ...repeats] = link.ofType('ir');
      expect(repeats.length).toBeGreaterThan(1);
      for (const repeat of repeats) expect(repeat).toEqual(first);
    },
  );

  it('an operator can reject the request, and what the CA did issue is stored and revoked', async () => {
    link.handle = losing;
    const client = await newClient(ra, 'corp', 'given up');
    await client.send();
    const { id } = await requestOf(ra, 'given up');
    const reject = () => ra.get(Approvals).reject('test', id, 'the CA is gone');
    const duringAttempt = new Promise((resolve) => {
      link.handle = () => reject().then(resolve, resolve).then(down);
    });
    expect(await duringAttempt).toMatchObject({ message: expect.stringContaining('right now') });
    link.handle = down;
    await eventually(ra, reject);
    await failedWith('withdrawals', 'No answer from');
    const [{ serial, status }] = await issuedTo('given up');
    expect(status).toBe('unconfirmed');

    link.handle = undefined;
    await drained(ra, 'withdrawals');
    await expectStatus(ra, serial, 'revoked', 'cessationOfOperation');
    await expectStatus(ca, serial, 'revoked', 'cessationOfOperation');
    expect(await issuedTo('given up')).toHaveLength(1);
    expect((await client.send()).text).toContain('the CA is gone');
  });

  it('a rejected request that the CA approves afterwards leaves no live certificate', async () => {
    await ca.profile({ name: 'default', approvals: 1 });
    onTestFinished(async () => void (await ca.profile({ name: 'default' })));
    await (await newClient(ra, 'corp', 'too late')).send();
    const { id } = await requestOf(ra, 'too late');
    await eventually(ra, () => ra.get(Approvals).reject('test', id));
    link.reset();
    await eventually(ra, () => expect(link.ofType('pollReq').length).toBeGreaterThan(1));
    await ca.approve((await requestOf(ca, 'too late')).id);
    await eventually(ra, async () =>
      expect(await issuedTo('too late')).toMatchObject([{ status: 'revoked' }]),
    );
  });

  it('a revocation counts here at once, and reaches the CA later', async () => {
    const { serial } = await enroll('revoked offline');
    link.handle = down;
    expect((await setStatus(ra, serial, 'superseded')).status).toBe('revoked');
    await failedWith('upstream', 'No answer from');
    link.handle = losing;
    await expectStatus(ca, serial, 'revoked', 'superseded');
    link.handle = undefined;
    await drained(ra, 'upstream');
  });

  it('a certificate that the CA drops for want of confirmation is revoked here too', async () => {
    onTestFinished(() => void (ca.clock.offset = 0));
    link.handle = (forward, type) => (type === 'certConf' ? undefined : forward());
    const { serial } = await (await newClient(ra, 'corp', 'dropped')).send();
    ca.clock.offset = 11 * MINUTE;
    await expectStatus(ca, serial, 'revoked', 'cessationOfOperation');
    link.handle = undefined;
    await expectStatus(ra, serial, 'revoked', 'cessationOfOperation');
  });

  it('a certificate whose credential was revoked meanwhile is collected and revoked', async () => {
    const holder = await enroll('overtaken');
    link.handle = losing;
    await new OpenSslCmp(ra).request('kur', [
      '-cert',
      holder.cert,
      '-key',
      holder.key,
      '-total_timeout',
      '1',
    ]);
    await setStatus(ra, holder.serial, 'keyCompromise');
    link.handle = undefined;
    await eventually(ra, async () =>
      expect((await issuedTo('overtaken')).map(({ status }) => status)).toEqual(['revoked', 'revoked']),
    );
  });
});

/** Encodes the element again, with one part of it replaced. */
function replacing(node: Asn1, old: Buffer, fresh: Buffer): Buffer {
  if (node.bytes.equals(old)) return fresh;
  return node.isConstructed
    ? der.element(
        node.tag,
        node.children.map((child) => replacing(child, old, fresh)),
      )
    : node.bytes;
}

const parse = (bytes: Buffer) => Asn1.parse(bytes, 'answer');
const headerOf = (answer: Buffer) => readEnvelope(parse(answer)).header;

/** A changed answer under a MAC that is right for the secret. */
async function forge(answer: Buffer, old: Buffer, fresh: Buffer, secret = token.secret) {
  const changed = parse(replacing(parse(answer), old, fresh));
  const { header, protectedPart } = readEnvelope(changed);
  const scheme = readPasswordMac(header.protectionAlg, 10_000);
  const mac = scheme.mac.compute(await scheme.deriveKey(Buffer.from(secret)), protectedPart);
  return replacing(changed, changed.children[2].bytes, der.explicit(0, der.bitString(mac)));
}

let holder;

/** The answer, signed by an ordinary holder under the CA. */
async function signedByHolder(answer: Buffer) {
  const { x509, key } = await (holder ??= new OpenSslCmp(ca).enroll('insider'));
  const signer = createSigner(importPrivateKey(readObjects(ca.work.read(key))[0].bytes));
  const { sender, protectionAlg } = headerOf(answer);
  const renamed = replacing(
    parse(answer),
    sender.der,
    der.explicit(4, readCertificate(parse(x509.raw)).subject.der),
  );
  const [header, body] = parse(
    replacing(parse(renamed), protectionAlg.der, signer.algorithmDer),
  ).children.map(({ bytes }) => bytes);
  const signature = der.bitString(await signer.sign(der.sequence(header, body)));
  return der.sequence(header, body, der.explicit(0, signature), der.explicit(1, der.sequence(x509.raw)));
}

describe('an answer that may not be from the CA', () => {
  const withOther = (field: string) => (answer: Buffer) =>
    forge(answer, der.octetString(headerOf(answer)[field]), der.octetString(randomBytes(16)));

  it.each([
    ['a wrong nonce', withOther('recipNonce'), "its recipNonce is not the request's"],
    ['a wrong transaction', withOther('transactionId'), 'another transaction'],
    ['a wrong MAC', (answer) => forge(answer, answer, answer, 'a guess'), 'its MAC was not made with'],
    [
      'no protection',
      (answer) =>
        der.sequence(
          ...parse(answer)
            .children.slice(0, 2)
            .map(({ bytes }) => bytes),
        ),
      'it is not protected',
    ],
    ["a mere holder's signature", signedByHolder, 'not those of a CA or RA'],
    [
      'a wrong signature',
      async (answer) => {
        const signed = parse(await signedByHolder(answer));
        return replacing(
          signed,
          der.octetString(headerOf(answer).senderNonce),
          der.octetString(randomBytes(16)),
        );
      },
      'its signature does not verify',
    ],
    ['a web page', () => Buffer.from('<h1>Sign in</h1>'), 'is not a CMP message'],
  ])('is not believed with %s, and the true one still counts', async (name, tamper, problem) => {
    link.handle = (forward) => forward().then(tamper);
    await (await newClient(ra, 'corp', name.replace("'", ''))).send();
    await failedWith('issuance', problem);
    expect((await requestOf(ra, name.replace("'", ''))).status).toBe('approved');
    link.handle = undefined;
    await drained(ra, 'issuance');
    expect((await requestOf(ra, name.replace("'", ''))).status).toBe('issued');
  });
});

describe('an error message that is no refusal', () => {
  async function asError(answer: Buffer, status: number, ...bits: number[]) {
    const info = der.sequence(der.integer(status), bits.length > 0 && der.flags(bits));
    return forge(answer, parse(answer).children[1].bytes, der.explicit(23, der.sequence(info)));
  }

  it.each([
    ['says to wait', [3]],
    ['transactionIdInUse', [2, 21]],
  ])('has the request sent again: %s', async (name, status) => {
    link.handle = async (forward) => asError(await forward(), ...status);
    const client = await newClient(ra, 'corp', name);
    await client.send();
    await failedWith('issuance', name);
    link.handle = undefined;
    await drained(ra, 'issuance');
    expect((await client.send()).serial).toBe((await issuedTo(name))[0].serial);
  });

  it('takes up a transaction from its first message where the CA insists on a lost nonce', async () => {
    await ca.profile({ name: 'default', approvals: 1 });
    onTestFinished(async () => void (await ca.profile({ name: 'default' })));
    link.handle = async (forward, type) => (type === 'pollReq' ? asError(await forward(), 2, 13) : forward());
    const client = await newClient(ra, 'corp', 'lost nonce');
    await client.send();
    await ca.approve((await requestOf(ca, 'lost nonce')).id);
    await drained(ra, 'issuance');
    expect(await issuedTo('lost nonce')).toMatchObject([{ serial: (await client.send()).serial }]);
    expect(link.ofType('ir').at(-1)).toEqual(link.ofType('ir')[0]);
  });
});

describe('a certificate in a true answer', () => {
  const caSigner = async () => (await ca.get(Issuers).get('default')).current.signer;
  const earlierSerial = async () =>
    BigInt(`0x${(await ra.sql(`SELECT serial FROM certificates WHERE issuer = 'corp'`))[0].serial}`);

  it.each([
    ['another key', async () => ({ publicKey: newSigner().publicKey }), 'it is for another key'],
    ['a foreign chain', async () => ({ signer: newSigner() }), 'does not chain to a trusted certificate'],
    [
      'a past life',
      async () => ({ notBefore: new Date(Date.now() - 2 * MINUTE), notAfter: new Date(Date.now() - MINUTE) }),
      'has expired',
    ],
    ['invalid UTF-8', async () => ({ subject: decodeName(commonName(hex('0c01ff'))) }), 'UTF8String'],
    ['the rights of a CA', async () => ({ extensions: [basicConstraints(true)] }), 'it is a CA certificate'],
    [
      'a used serial number',
      async () => ({ serial: await earlierSerial() }),
      'serial number was used before',
    ],
  ])('is rejected with %s', async (name, changes, problem) => {
    if (name.includes('serial')) await enroll('earlier');
    link.reset();
    link.handle = async (forward, type) => {
      const answer = await forward();
      if (type !== 'ir') return answer;
      const [response] = readEnvelope(parse(answer)).body().content.children.at(-1).children;
      const real = readCertificate(response.children[2].children[0].children[0]);
      const fake = { ...real, signer: await caSigner(), ...(await changes()) };
      return forge(answer, real.der, await buildCertificate(fake, fake.serial, real.issuer, fake.signer));
    };
    expect((await (await newClient(ra, 'corp', name)).send()).text).toContain(problem);
    expect(await ra.sql('SELECT FROM certificates WHERE subject = $1', [`CN=${name}`])).toEqual([]);
    await drained(ra, 'upstream-rejections');
    expect(link.ofType('rr')).toHaveLength(name.includes('serial') ? 0 : 1);
    expect(link.ofType('certConf').map(String)).toEqual([expect.stringContaining(problem)]);
  });
});
