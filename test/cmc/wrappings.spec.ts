import { constants, createPrivateKey, publicEncrypt, randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { KeyUpdates } from '#modules/ca-operations/key-updates.js';
import { PKI_DATA } from '#modules/protocols/cmc/format/identifiers.js';
import { readPkiData, valuesOf } from '#modules/protocols/cmc/format/pki-data.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import {
  buildAuthenticatedData,
  readAuthenticatedData,
  verifyAuthenticatedData,
} from '#pki/cms/authenticated-data.js';
import { ContentType, readContentInfo } from '#pki/cms/content-info.js';
import { readEnvelopedData } from '#pki/cms/enveloped-data.js';
import { CIPHERS } from '#pki/crypto/cipher.js';
import { sha256 } from '#pki/crypto/digest.js';
import { toKeyObject } from '#pki/crypto/public-key.js';
import { isSignedBy } from '#pki/crypto/signature.js';
import { armor } from '#pki/files/armor.js';
import {
  bare,
  CmcClient,
  enveloped,
  fullRequest,
  identityProof,
  newKey,
  nonce,
  pkcs10,
  pkiData,
  readAnswer,
  signed,
  tcr,
} from '../support/cmc-messages.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const cmc = new CmcClient(gateway);
const { work } = gateway;

async function request(profile = 'default') {
  const key = newKey();
  const requests = [await tcr(1, key)];
  const controls = [...identityProof(await gateway.token({ profile }), requests), nonce()];
  return { key, message: await fullRequest({ controls, requests }, { key }) };
}

const seal = async (
  message: Buffer,
  purpose = 'rsa',
  cipher = undefined as Parameters<typeof enveloped>[3],
) => enveloped(ContentType.signedData, bare(message), await cmc.encryptionCertificate(purpose), cipher);

describe('an enveloped request', () => {
  it.each([
    ['rsa', '-aes256', 'default'],
    ['ecdh', '-aes128', 'default'],
    ['dh', '-aes256', 'default'],
    ['rsa', '-des3', 'legacy'],
    ['dh', '-des3', 'legacy'],
  ])('is opened when OpenSSL encrypts it to the %s certificate with %s', async (purpose, cipher, name) => {
    const recipient = work.write((await gateway.request(`/ca/${name}/${purpose}.pem`)).body);
    expect(await work.openssl('verify', '-CAfile', await gateway.caFile(name), recipient)).toContain(': OK');
    const [input, output] = [work.write((await request(name)).message), work.fresh()];
    await work.openssl(
      'cms',
      '-encrypt',
      '-binary',
      '-stream',
      cipher,
      '-in',
      input,
      '-outform',
      'DER',
      '-out',
      output,
      recipient,
    );
    expect((await cmc.send(work.read(output))).verdicts).toEqual(['1 success']);
  });

  it('offers no other key of the gateway for download', async () => {
    for (const path of ['/ca/default/signing.pem', '/ca/nowhere/rsa.pem'])
      expect((await gateway.request(path)).status).toBe(404);
  });

  it('is a repeat of the same request in the clear, also when it is signed once more', async () => {
    const { key, message } = await request();
    const first = (await cmc.send(message)).certificateFor(key)!;
    const twice = await signed(ContentType.envelopedData, bare(await seal(message, 'ecdh')), { key });
    expect((await cmc.send(twice)).certificateFor(key)!.der).toEqual(first.der);
    twice[twice.length - 1] ^= 1;
    expect((await cmc.send(twice)).verdicts).toEqual(['0 failed badMessageCheck']);
  });

  it('is refused under 3DES by a profile that does not take it', async () => {
    const answer = await cmc.send(seal((await request()).message, 'rsa', CIPHERS.tripleDes));
    expect(answer).toMatchObject({ verdicts: ['1 failed badAlg'], text: expect.stringContaining('3DES') });
  });

  it("is refused with the cause when it is for someone else's key", async () => {
    const { certificate } = await cmc.holder();
    const answer = await cmc.send(
      enveloped(ContentType.signedData, bare((await request()).message), certificate),
    );
    expect(answer).toMatchObject({
      verdicts: ['0 failed badMessageCheck'],
      text: expect.stringContaining('key is not here'),
    });
  });

  it('gets the very same answer for bad RSA padding, a wrong key, bad CBC padding, bad content and a bad or missing signature', async () => {
    const recipient = await cmc.encryptionCertificate('rsa');
    const { message } = await request();
    const good = await seal(message);
    const { recipients, ciphertext } = readEnvelopedData(
      readContentInfo(Asn1.parse(good, 'message')).content,
    );
    const withKey = (padding: number, block: Buffer) => {
      const copy = Buffer.from(good);
      publicEncrypt({ key: toKeyObject(recipient.publicKey), padding }, block).copy(
        copy,
        good.indexOf(recipients[0].encryptedKey),
      );
      return copy;
    };
    const flipped = (bytes: Buffer, position: number) =>
      Buffer.from(bytes).fill(
        bytes.at(position)! ^ 0x40,
        bytes.length + position,
        bytes.length + position + 1,
      );
    const variants = [
      withKey(constants.RSA_NO_PADDING, Buffer.alloc(256, 1)),
      withKey(constants.RSA_PKCS1_PADDING, randomBytes(32)),
      withKey(constants.RSA_PKCS1_PADDING, randomBytes(7)),
      flipped(good, -17),
      flipped(good, -ciphertext.length),
      await enveloped(ContentType.signedData, randomBytes(200), recipient),
      await seal(flipped(message, -1)),
      await enveloped(ContentType.data, await pkcs10(newKey()), recipient),
      await seal(await fullRequest({ controls: [nonce()] })),
      await seal(await fullRequest({ controls: [nonce()] }, {})),
    ];
    const answers = [];
    for (const variant of variants) answers.push(await cmc.send(variant));
    expect(answers[0].verdicts).toEqual(['0 failed badMessageCheck']);
    expect(new Set(answers.map(({ signed: { content } }) => content!.toString('hex'))).size).toBe(1);
    expect((await cmc.send(good)).verdicts).toEqual(['1 success']);
  });
});

describe('wrapping layers', () => {
  it('may be as many as the limit, and not one more', async () => {
    const { key, message } = await request();
    let wrapped = message;
    for (let layers = 1; layers < 8; layers++)
      wrapped = await signed(ContentType.signedData, bare(wrapped), { key });
    const over = await cmc.send(signed(ContentType.signedData, bare(wrapped), { key }));
    expect(over).toMatchObject({
      verdicts: ['0 failed badRequest'],
      text: expect.stringContaining('limit of 8 wrapping layers'),
    });
    expect((await cmc.send(wrapped)).verdicts).toEqual(['1 success']);
  });

  it('share one limit on signers', async () => {
    const { key, message } = await request();
    const answer = await cmc.send(signed(ContentType.signedData, bare(message), ...Array(8).fill({ key })));
    expect(answer.text).toContain('limit of 8 signers');
  });

  it("give a request nothing of an outer signer's rights", async () => {
    const key = newKey();
    const inner = await fullRequest({ requests: [await tcr(1, key)] }, { key });
    expect((await cmc.send(signed(ContentType.signedData, bare(inner), await cmc.ra()))).verdicts).toEqual([
      '1 pending',
    ]);
  });
});

describe('AuthenticatedData', () => {
  async function authenticated(ref: string, password: string) {
    const data = pkiData({
      controls: [['identification', der.utf8String(ref)]],
      requests: [await tcr(1, newKey())],
    });
    return buildAuthenticatedData(PKI_DATA, data, Buffer.from(password));
  }

  it('enrolls with a token, and tells the client under the same secret which root to trust', async () => {
    const { ref, secret } = await gateway.token();
    const answer = await cmc.send(authenticated(ref, ref + secret));
    expect(answer.verdicts).toEqual(['1 success']);
    const content = answer.nestedBytes(answer.values('authData')[0].number('id'));
    const vouching = readAuthenticatedData(readContentInfo(Asn1.parse(content, 'content')).content);
    expect(await verifyAuthenticatedData(vouching, Buffer.from(ref + secret), 10_000)).toBe(true);
    const [anchors] = valuesOf(readPkiData(Asn1.parse(vouching.content, 'data')).controls, 'trustedAnchors');
    const root = (await gateway.request('/ca/default.crt')).body;
    expect(anchors.children[2].children.map((hash) => hash.content)).toEqual([sha256(root)]);
    expect(answer.signed.certificates.map(({ der: bytes }) => bytes)).toContainEqual(root);
  });

  it('fails with authDataFail for a wrong secret or changed content, and vouches for nothing', async () => {
    const { ref, secret } = await gateway.token();
    const changed = await authenticated(ref, ref + secret);
    changed.write('D', changed.indexOf('device'));
    for (const message of [await authenticated(ref, `${ref}guess`), changed]) {
      const answer = await cmc.send(message);
      expect(answer.verdicts).toEqual(['0 failed authDataFail']);
      expect(answer.contents).toEqual([]);
    }
  });

  it('is processed where an authData control points to it', async () => {
    const { ref, secret } = await gateway.token();
    const send = async (password: string) =>
      cmc.send(
        fullRequest({
          controls: [['authData', der.integer(4)]],
          contents: { 4: await authenticated(ref, password) },
        }),
      );
    expect((await send('wrong')).verdicts).toEqual(['4 failed authDataFail']);
    expect((await send(ref + secret)).verdicts).toEqual(['4/1 success']);
  });
});

describe('the manual', () => {
  it('has commands that enroll, renew and encrypt', async () => {
    const blocks = [...readFileSync('docs/cmc.md', 'utf8').matchAll(/```sh\n([^`]*)```/g)].map(
      ([, block]) => block,
    );
    await gateway.token({ secret: 's3cret-for-printer', subject: 'CN=printer' });
    const script = blocks
      .slice(0, 3)
      .join('')
      .replace(/^enrollgate .*/m, '')
      .replaceAll('http://127.0.0.1:8080', gateway.url);
    expect(await work.run('sh', ['-ec', script])).toMatchObject({ code: 0 });
    const key = createPrivateKey(work.read(work.path('new.key')));
    const renewed = readAnswer(work.read(work.path('new.p7c'))).x509For(key);
    expect(renewed.subject).toBe('CN=printer');
    expect((await cmc.send(work.read(work.path('sealed.p7m')))).x509For(key).serialNumber).toBe(
      renewed.serialNumber,
    );
  });
});

describe('after a new root key', () => {
  it('an envelope for the old key still opens, and the response verifies under the old root', async () => {
    const oldRoot = await gateway.caFile();
    const message = await seal((await request()).message);
    await gateway.get(KeyUpdates).rekey('test', 'default');
    const answer = await cmc.send(message);
    expect(answer.verdicts).toEqual(['1 success']);
    const pem = (bytes: Buffer) => armor('CERTIFICATE', bytes);
    const bag = work.write(
      answer.signed.certificates
        .filter((certificate) => !isSignedBy(certificate, certificate.publicKey))
        .map(({ der: bytes }) => pem(bytes))
        .join(''),
    );
    expect(
      await work.openssl(
        'verify',
        '-CAfile',
        oldRoot,
        '-untrusted',
        bag,
        work.write(pem(answer.responder!.der)),
      ),
    ).toContain(': OK');
  });
});
