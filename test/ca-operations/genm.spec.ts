import { createPrivateKey, createPublicKey } from 'node:crypto';
import { beforeAll, describe, expect, it } from 'vitest';
import { LocalCas } from '#issuers/local-cas.js';
import { KeyUpdates } from '#modules/ca-operations/key-updates.js';
import { readInfos } from '#modules/protocols/cmp/format/message.js';
import type { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { createSigner } from '#pki/crypto/signature.js';
import { armor } from '#pki/files/armor.js';
import { decodeCertificate, readCertificate } from '#pki/x509/certificate.js';
import { readCrl } from '#pki/x509/crl.js';
import { keyUsagesIn } from '#pki/x509/extensions.js';
import { isIssuedBy } from '#pki/x509/path.js';
import {
  cmpMessage,
  generalName,
  readAnswer,
  sendCmp,
  type MessageOptions,
} from '../support/cmp-messages.js';
import { OpenSslCmp, withToken } from '../support/openssl-cmp.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const { work } = gateway;
const client = new OpenSslCmp(gateway);

const info = (number: number, value?: Buffer) => der.sequence(der.oid(`1.3.6.1.5.5.7.4.${number}`), value);
const numbered = (content: Asn1) =>
  readInfos(content).map(({ type, value }) => [Number(type.split('.').at(-1)), value] as const);
const get = async (path: string) => (await gateway.request(path)).body;

async function ask(
  infos: Buffer[],
  { profile = '', ...options }: MessageOptions & { profile?: string } = {},
) {
  const answer = await sendCmp(
    gateway,
    cmpMessage('genm', der.sequenceOf(infos), options),
    profile ? `/cmp/${profile}` : '/cmp',
  );
  const list = answer.type === 'genp' ? numbered(answer.content) : [];
  return { ...answer, numbers: list.map(([number]) => number), value: list[0]?.[1], values: new Map(list) };
}

/** The names that OpenSSL gives the OIDs in a value. */
async function objectsIn(value: Asn1 | undefined) {
  const dump = await work.openssl('asn1parse', '-inform', 'DER', '-in', work.write(value!.bytes));
  return [...dump.matchAll(/OBJECT +:(.*)/g)].map(([, name]) => name);
}

beforeAll(async () => {
  await gateway.profile({
    name: 'narrow',
    keys: { types: ['P-384', 'ed25519', 'x25519'] },
    confirmation: { implicit: false },
  });
});

describe('openssl cmp -cmd genm', () => {
  it.each([
    ...[
      'caProtEncCert',
      'signKeyPairTypes',
      'encKeyPairTypes',
      'preferredSymmAlg',
      'caKeyUpdateInfo',
      'currentCRL',
    ],
    ...[
      'implicitConfirm',
      'confirmWaitTime',
      'suppLangTags',
      'caCerts',
      'rootCaKeyUpdate',
      'certReqTemplate',
    ],
  ])('gets %s', async (type) => {
    const { code, output } = await client.run('genm', ...withToken(await gateway.token()), '-infotype', type);
    expect([code, output.match(/ITAV of type: .*/g)]).toEqual([0, [`ITAV of type: id-it-${type}`]]);
  });

  it('gets what Appendix E.5 lists for an empty request', async () => {
    const file = work.fresh('der');
    expect((await client.run('genm', ...withToken(await gateway.token()), '-rspout', file)).code).toBe(0);
    const infos = numbered(readAnswer(work.read(file)).content);
    expect(infos.map(([number, value]) => value && number)).toEqual([1, 2, 3, 4, 6]);
  });
});

describe('what is told', () => {
  it('a certificate to encrypt to, and one to agree with in extraCerts', async () => {
    const { value, envelope } = await ask([info(1)]);
    expect(keyUsagesIn(readCertificate(value!).extensions)).toEqual(['keyEncipherment']);
    await work.openssl(
      'verify',
      '-CAfile',
      await gateway.caFile(),
      work.write(armor('CERTIFICATE', value!.bytes)),
    );
    expect(envelope.extraCerts.map((node) => keyUsagesIn(readCertificate(node).extensions))).toContainEqual([
      'keyAgreement',
    ]);
  });

  it('a DH certificate where the profile takes DH, in the group that it hands out', async () => {
    const { values, envelope } = await ask([info(1), info(10, der.oid('1.2.840.10046.2.1'))], {
      profile: 'legacy',
    });
    const keys = envelope.extraCerts.map((node) => readCertificate(node).publicKey);
    expect(keys.find(({ type }) => type === 'dh')!.der.includes(values.get(11)!.bytes)).toBe(true);
  });

  it("the profile's key types", async () => {
    const { values } = await ask([info(2), info(3)], { profile: 'narrow' });
    expect(await objectsIn(values.get(2))).toEqual(['id-ecPublicKey', 'secp384r1', 'ED25519']);
    expect(await objectsIn(values.get(3))).toEqual(['id-ecPublicKey', 'secp384r1', 'X25519']);
  });

  it("under the token's profile, or else the one in certProfile or the address", async () => {
    const signing = async (options: Parameters<typeof ask>[1]) =>
      objectsIn((await ask([info(2)], options)).value);
    const generalInfo = [info(21, der.sequence(der.utf8String('legacy')))];
    expect(await signing({})).not.toContain('dsaEncryption');
    expect(await signing({ generalInfo })).toContain('dsaEncryption');
    expect(await signing({ generalInfo, profile: 'legacy', token: await gateway.token() })).not.toContain(
      'dsaEncryption',
    );
    expect((await ask([], { profile: 'nowhere' })).text).toContain('There is no profile');
  });

  it.each([
    ['default', 1, 'aes-256-cbc'],
    ['legacy', 1, 'des-ede3-cbc'],
    ['legacy', 2, 'des-ede3-cbc'],
    ['legacy', 3, 'aes-256-cbc'],
  ])('the cipher under %s in pvno %i', async (profile, pvno, cipher) => {
    expect(await objectsIn((await ask([info(4)], { profile, pvno })).value)).toEqual([cipher]);
  });

  it.each([
    ['X9.42 DH PARAMETERS', '1.2.840.10046.2.1'],
    ['DSA PARAMETERS', '1.2.840.10040.4.1'],
    ['EC PARAMETERS', '1.2.840.10045.2.1'],
  ])('%s from which OpenSSL makes a key', async (label, oid) => {
    const { numbers, value } = await ask([info(10, der.oid(oid))], { profile: 'legacy' });
    expect([numbers, value!.children[0].oid('algorithm')]).toEqual([[11], oid]);
    const key = work.fresh('key');
    await work.openssl(
      'genpkey',
      '-paramfile',
      work.write(armor(label, value!.children[1].bytes)),
      '-out',
      key,
    );
    expect(
      createPublicKey(work.read(key)).export({ type: 'spki', format: 'der' }).includes(value!.bytes),
    ).toBe(true);
  });

  it('no parameters for a key that the profile does not take', async () => {
    expect(await ask([info(10, der.oid('1.2.840.10040.4.1'))])).toMatchObject({
      numbers: [11],
      value: undefined,
    });
    expect(await ask([info(10)])).toMatchObject({ type: 'error', failures: ['badDataFormat'] });
  });

  it('English, or an error where it is not offered', async () => {
    const offering = (...tags: string[]) => ask([info(16, der.sequenceOf(tags.map(der.utf8String)))]);
    expect((await offering('de', 'en-GB', 'en')).value!.bytes).toEqual(der.sequence(der.utf8String('en-GB')));
    expect((await offering('\u{e0001}\u{e0065}\u{e006e}')).numbers).toEqual([16]);
    expect(await offering('de', 'eng')).toMatchObject({ type: 'error', failures: ['badRequest'] });
  });

  it('what is not supported, except in pvno 1, which has no list for it', async () => {
    const infos = [info(13), info(15), info(24), der.sequence(der.oid('1.2.3')), info(4)];
    const { numbers, values } = await ask(infos, { profile: 'narrow' });
    expect(numbers).toEqual([4, 7]);
    expect(values.get(7)!.children.map((oid) => oid.oid('type').split('.').at(-1))).toEqual([
      '13',
      '15',
      '24',
      '3',
    ]);
    expect((await ask(infos, { profile: 'narrow', pvno: 1 })).numbers).toEqual([4]);
  });

  it('each thing once, and only up to the limit', async () => {
    expect((await ask(Array(100).fill(info(6)))).numbers).toEqual([6]);
    expect((await ask(Array(101).fill(info(6)))).text).toContain('limit of 100');
  });

  it("a token's names in the template, and nobody else's to a stranger", async () => {
    const token = await gateway.token({ subject: 'CN=press 4', names: ['press4.example.com'] });
    const [own, open] = [(await ask([info(19)], { token })).value!, (await ask([info(19)])).value!];
    expect(own.children[0].children.map(({ contextTag }) => contextTag)).toEqual([3, 5, 9]);
    expect(own.bytes.toString('latin1')).toMatch(/press 4.*press4\.example\.com/s);
    expect(open.children[0].children.map(({ contextTag }) => contextTag)).toEqual([3, 9]);
  });
});

describe('after two key updates', () => {
  const profile = 'aged';
  const roots: Buffer[] = [];
  let holder: MessageOptions;

  beforeAll(async () => {
    await gateway.get(LocalCas).create('test', profile, {});
    await gateway.profile({ name: profile, issuer: profile });
    const { key, x509 } = await new OpenSslCmp(gateway, { issuer: profile }).enroll('old', { profile });
    holder = { signer: createSigner(createPrivateKey(work.read(key))), extraCerts: [x509.raw] };
    roots.push(await get('/ca/aged.crt'));
    while (roots.length < 3) roots.push((await gateway.get(KeyUpdates).rekey('test', profile)).newWithNew);
  });

  it.each([
    [1, 5],
    [2, 5],
    [3, 18],
  ])('an empty request in pvno %i also gets id-it %i', async (pvno, number) => {
    const { numbers, values, header } = await ask([], { profile, pvno });
    expect([header.pvno, numbers]).toEqual([pvno, [1, 2, 3, 4, number, 6]]);
    expect(values.get(number)!.children[number === 5 ? 2 : 0].bytes).toEqual(roots[2]);
  });

  it('each root leads to the next, and the newest and a foreign one to nothing', async () => {
    for (const [index, root] of roots.slice(0, 2).entries()) {
      const [newWithNew, newWithOld] = (await ask([info(20, root)])).values.get(18)!.children;
      expect(newWithNew.bytes).toEqual(roots[index + 1]);
      expect(isIssuedBy(readCertificate(newWithOld.inner('link')), decodeCertificate(root))).toBe(true);
    }
    for (const root of [roots[2], await get('/ca/legacy.crt')])
      expect(await ask([info(20, root)], { profile })).toMatchObject({ numbers: [18], value: undefined });
  });

  it('a holder gets the CRL that covers its certificate', async () => {
    expect((await ask([info(6)], holder)).value!.bytes).toEqual(await get('/ca/aged.crl?key=1'));
    expect((await ask([info(6)], { profile })).value!.bytes).toEqual(await get('/ca/aged.crl?key=3'));
  });

  it('a CRL update holds only what is newer, by distribution point or by issuer', async () => {
    const update = async (source: Buffer, time?: Date) =>
      (await ask([info(22, der.sequence(der.sequence(source, time && der.time(time))))])).values.get(23)
        ?.children;
    const point = (url: string) =>
      der.explicit(0, der.implicit(0, der.sequence(der.implicit(6, der.ia5String(url)))));
    const second = point(`${gateway.url}/ca/aged.crl?key=2`);
    const [crl, ...others] = (await update(second))!;
    const { thisUpdate, issuer } = readCrl(crl);
    expect([crl.bytes, others]).toEqual([await get('/ca/aged.crl?key=2'), []]);
    expect(await update(second, new Date(thisUpdate.getTime() - 1000))).toHaveLength(1);
    expect(await update(second, thisUpdate)).toBeUndefined();
    expect(await update(der.explicit(1, der.sequence(der.explicit(4, issuer.der))))).toHaveLength(3);
    expect(await update(der.explicit(1, der.sequence(generalName('CN=Other'))))).toBeUndefined();
    expect((await ask([info(22)])).failures).toEqual(['badDataFormat']);
  });
});
