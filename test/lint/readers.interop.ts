// Whatever the gateway signs, five other implementations read. LINT_SEED and LINT_REQUESTS vary the run.
import { generateKeyPairSync } from 'node:crypto';
import { beforeAll, describe, expect, it } from 'vitest';
import { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { describeKey, publicKeyOf, readPublicKey } from '#pki/crypto/public-key.js';
import { attempt } from '#pki/errors.js';
import { lintContent } from '#pki/lint/lint.js';
import { buildCertificate, type CertificateContent } from '#pki/x509/certificate-builder.js';
import { decodeCertificate } from '#pki/x509/certificate.js';
import { encodeExtensions, extendedKeyUsage, extension, keyUsage } from '#pki/x509/extension-builder.js';
import { ExtensionId, KEY_PURPOSES, readExtensions } from '#pki/x509/extensions.js';
import { parseGeneralName, readGeneralName } from '#pki/x509/general-name.js';
import { parseName } from '#pki/x509/name-parser.js';
import { decodeName, readName } from '#pki/x509/name.js';
import { Mutator } from '../fuzz/mutator.js';
import { newEcKey } from '../support/cmp-crypto.js';
import { newSigner } from '../support/cmp-messages.js';
import { useGateway } from '../support/test-gateway.js';
import { ALTERNATIVE_NAMES, EXTENSIONS, KEYS, SUBJECTS, type Case } from './cases.js';
import { CONTENTS, SOUND } from './content.js';
import {
  commonName,
  compressed,
  hex,
  newRsaKey,
  paddedModulus,
  rawCrmf,
  rawPkcs10,
  withValue,
  type RawRequest,
} from './encodings.js';
import { openReaders, type Reader } from './readers.js';

const SEED = process.env.LINT_SEED ?? 'readers';
const REQUESTS = Number(process.env.LINT_REQUESTS ?? 900);

/** Algorithms that a library does not implement, however well the key is encoded. It must read all the rest. */
const UNIMPLEMENTED: Record<string, [keys: RegExp, complaint: RegExp] | undefined> = {
  NSS: [/^(?:ed|x)(?:25519|448)$/, /^Error: Parsing public key: Unsupported or unknown key algorithm\.$/],
  GnuTLS: [/^brainpool/, /^(?:error[^.]*The curve is unsupported\.? ?)+$/],
};

const gateway = useGateway({ ENROLLGATE_LIMITS_FAILED_AUTHENTICATIONS: '1000000' });
let readers: Record<string, Reader>;
beforeAll(async () => void (readers = await openReaders(gateway.work)));

const signer = newSigner();
const sign = (content: CertificateContent) => buildCertificate(content, 1n, parseName('CN=CA'), signer);

async function complaintsAbout(certificates: Buffer[]) {
  const all = await Promise.all(
    Object.entries(readers).map(async ([name, read]) =>
      (await read(certificates)).flatMap((complaint, index) => {
        if (complaint === undefined) return [];
        const [keys, expected] = UNIMPLEMENTED[name] ?? [];
        const key = describeKey(decodeCertificate(certificates[index]).publicKey);
        if (keys?.test(key) && expected?.test(complaint)) return [];
        return `${name}: ${complaint} in ${certificates[index].toString('base64')}`;
      }),
    ),
  );
  return all.flat();
}

describe('each reader', () => {
  const unreadable = {
    subject: { subject: decodeName(commonName(hex('0c01ff'))) },
    key: { publicKey: { ...SOUND.publicKey, der: withValue(publicKeyOf(newRsaKey()), der.sequence()) } },
    extension: { extensions: [extension(ExtensionId.subjectAltName, der.sequence(der.NULL))] },
  };
  // Each of these three shows what it cannot decode in hex, and balks at something else.
  const subjects: Record<string, Buffer | undefined> = {
    GnuTLS: commonName(der.utf8String('')),
    NSS: commonName(hex('0c810161')),
    Java: der.sequence(der.setOf([der.sequence(hex('060180'), der.utf8String('a'))])),
  };

  it.each(['OpenSSL', 'GnuTLS', 'NSS', 'Java', 'Python'])(
    '%s fails on a bad subject, key or extension',
    async (name) => {
      const subject = subjects[name] ? { subject: { der: subjects[name], rdns: [] } } : unreadable.subject;
      const contents = [{}, subject, unreadable.key, unreadable.extension];
      const complaints = await readers[name](
        await Promise.all(contents.map((part) => sign({ ...SOUND, ...part }))),
      );
      expect(complaints).toEqual([undefined, expect.any(String), expect.any(String), expect.any(String)]);
    },
  );

  it('reads every case that lint keeps or repairs', async () => {
    const passing = CONTENTS.filter(({ expected }) => typeof expected !== 'string');
    expect(
      await complaintsAbout(await Promise.all(passing.map(({ sent }) => sign(lintContent(sent))))),
    ).toEqual([]);
  });
});

describe('mutated requests', () => {
  const mutator = new Mutator(SEED);
  const sentIn = (cases: Case[]) => cases.map(([, sent]) => sent);
  const subjects = [
    ...sentIn(SUBJECTS),
    parseName('E=a@example.com,CN=a+UID=b,O=Example,DC=example,C=DE').der,
  ];
  const usualNames = [
    'dns:a.example',
    'email:a@example.com',
    'ip:10.0.0.1',
    'ip:::1',
    'upn:a@example.com',
    'dn:CN=a',
  ];
  const names = [...sentIn(ALTERNATIVE_NAMES), ...usualNames.map((name) => parseGeneralName(name).der)];
  const copyable = Object.keys(EXTENSIONS).filter((id) => id !== ExtensionId.extendedKeyUsage);
  const copied = copyable.flatMap((id) => sentIn(EXTENSIONS[id]).map((sent) => extension(id, sent)));

  const [ec, rsa] = [newEcKey(), newRsaKey()];
  const provenKeys = [
    ...[ec, rsa, generateKeyPairSync('ed25519').privateKey].map((key) => ({
      key,
      publicKey: publicKeyOf(key).der,
    })),
    { key: ec, publicKey: compressed(publicKeyOf(ec)) },
    { key: rsa, publicKey: paddedModulus(publicKeyOf(rsa), 0) },
  ];
  const vouchedKeys = [
    ...sentIn(KEYS),
    ...['ed448', 'x25519', 'x448'].map(
      (type) => publicKeyOf(generateKeyPairSync(type as 'x448').publicKey).der,
    ),
  ];
  for (const part of [...subjects, ...names, ...vouchedKeys, ...copied.map(({ value }) => value)])
    mutator.learn(part);

  const altNames = (value: Buffer) => encodeExtensions([extension(ExtensionId.subjectAltName, value)]);
  const someNames = () => der.sequence(mutator.pick(names), mutator.below(2) === 0 && mutator.pick(names));
  const usages = [keyUsage(['digitalSignature']), extendedKeyUsage([KEY_PURPOSES.clientAuth])];

  /** Most mutants fail at the first parser, and would tell nothing here. */
  function mutated(original: Buffer, read: (node: Asn1) => unknown) {
    let mutant = mutator.ber(original);
    for (let tries = 0; tries < 10 && !attempt(() => read(Asn1.parse(mutant, 'mutant'))); tries++)
      mutant = mutator.ber(original);
    return mutant;
  }

  /** Each changes one part. The request is signed afterwards, so that its proof holds wherever its key survives. */
  const mutations: (() => Partial<RawRequest> & { raVerified?: boolean })[] = [
    () => ({ subject: mutated(mutator.pick(subjects), readName) }),
    () => ({ subject: mutated(mutator.pick(subjects), readName), extensions: altNames(someNames()) }),
    () => ({
      extensions: altNames(mutated(someNames(), (node) => node.items('names').map(readGeneralName))),
    }),
    () => ({
      extensions: mutated(
        encodeExtensions([extension(ExtensionId.subjectAltName, someNames()), ...usages]) as Buffer,
        readExtensions,
      ),
    }),
    () => {
      const { key, publicKey } = mutator.pick(provenKeys);
      return { key, publicKey: mutated(publicKey, readPublicKey) };
    },
    () => ({ publicKey: mutated(mutator.pick(vouchedKeys), readPublicKey), raVerified: true }),
  ];

  /** The certificates obtained, one for each distinct content, with whether it was reported as modified. */
  async function obtain(profile: string, count: number, mutate: (typeof mutations)[number]) {
    const [token, ra] = await Promise.all(
      [undefined, []].map((role) => gateway.token({ profile, ra: role, uses: count })),
    );
    const messages = Array.from({ length: count }, (_, index) => {
      const { raVerified, ...parts } = mutate();
      const request = { key: ec, ...parts };
      return !raVerified && index % 2 === 0
        ? rawPkcs10(request, token.secret)
        : rawCrmf(request, { token: raVerified ? ra : token, raVerified, iterations: 1 });
    });
    for (let start = 0; start < count; start += 20) {
      const batch = await Promise.all(messages.slice(start, start + 20));
      for (const { status } of await Promise.all(batch.map((message) => gateway.post('/enroll', message))))
        expect(status).toBeLessThan(500);
    }
    const rows: { der: Buffer; modified: boolean; protocol: string }[] = await gateway.sql(
      'SELECT der, modified, protocol FROM requests JOIN certificates ON certificate_id = certificates.id WHERE requests.profile = $1',
      [profile],
    );
    const contentOf = (bytes: Buffer) => {
      const { subject, publicKey, extensions } = decodeCertificate(bytes);
      return der.sequence(subject.der, publicKey.der, encodeExtensions(extensions)).toString('hex');
    };
    return { rows, distinct: [...new Map(rows.map((row) => [contentOf(row.der), row.der])).values()] };
  }

  const timeout = 60_000 + REQUESTS * 200;

  it('obtain under the default profile only certificates that all five read', { timeout }, async () => {
    const { rows, distinct } = await obtain('default', REQUESTS, () => mutator.pick(mutations)());
    expect(await complaintsAbout(distinct)).toEqual([]);
    expect(distinct.length).toBeGreaterThan(REQUESTS / 12);
    expect(rows.filter(({ modified }) => modified).length).toBeGreaterThan(REQUESTS / 20);
    expect(new Set(rows.map(({ protocol }) => protocol)).size).toBe(2);
  });

  it('have only extensions copied that all five read', { timeout }, async () => {
    await gateway.profile({ name: 'copying', extensions: { copy: copyable } });
    const { distinct } = await obtain('copying', REQUESTS / 3, () => {
      const { id, value } = mutator.pick(copied);
      return { extensions: encodeExtensions([extension(id, mutator.ber(value))]) };
    });
    expect(await complaintsAbout(distinct)).toEqual([]);
    expect(distinct.length).toBeGreaterThan(REQUESTS / 40);
  });
});
