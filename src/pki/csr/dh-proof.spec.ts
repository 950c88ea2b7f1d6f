// The numbers are those of the worked examples in RFC 2875 and RFC 6955, Appendices B and C.
import { describe, expect, it } from 'vitest';
import { encodeAlgorithm, readAlgorithm } from '../asn1/algorithm-identifier.js';
import { Asn1 } from '../asn1/asn1.js';
import * as der from '../asn1/der.js';
import { encodeIssuerAndSerial } from '../cms/identifier.js';
import { importPrivateKey } from '../crypto/key-generation.js';
import { decodePublicKey, publicKeyOf } from '../crypto/public-key.js';
import { decodeName } from '../x509/name.js';
import { checkDhProof } from './dh-proof.js';

const base64 = (text: string) => Buffer.from(text, 'base64');

const GROUP = base64(`
  MIIBtgYHKoZIzj4CATCCAakCgYEAlITgRWx/aVFiPlaAfGjnxamennR0lO2QjB3E4UoUgvXSlAwZ47kQuxG55aX7jiFRYwKG
  qga4ITa2fzbf0dZoW3l8HVoUdR9qk3WTzruXcorwDyOdR/bUs8fw9Ob2K8Iy4Ylnvn4GrvjQAWuLKvUC17aoY5SDsBsxfVIa
  3uUDhScCgYAmpjIsWivUMytc3AaHUz+QBmFQOD7SuX2BHBIQxQxT1GTRjjAHCIzdPwovLNYbf1eG0Nq7bjYqGOjTvHAxeki2
  Thhu3R8iBus/6tRBadmb3keVenKR0gl/SVw7AzNRyPE5mv8E1W5+lD0DuPYxFSZIlahc3keItGk6AKeGntrRzQIhAOhy+pbw
  EUD18tz9O114lLGFAeVpNyH3Jbm6cUr8YDD7AmEAo5EBwKhupE2gVvxs/h+nsM0PlIcMJb6Xdo3r5aQJXauDzYALNWd/DI6n
  MZgyhTlAnRGY2N64f4abr41nPbZ2tGEvIeFLDmj/Uz6H3dhxVmhH3PcgY0s8X3hxg+ZwnuKSMBoDFQAc1ToNF4JtCoF1gUYQ
  jj7bCeSYNAIBNw==`);
const REQUESTER_VALUE = base64(`
  AoGAE2OhhQSMRqiI6/ReqJN0rv2unpYnEmXETAcGPhj+lLioeUi9LjS2R8oEMKHsM/0aCy2eUMl4D65q7LVrar6yXNqyn3gs
  uXfieSslvy4LWUqTS/iz7IE0rpdHUuCoKZjs0bDKK296i9tOjaUVfn6vM2IJng8RRIzBjaIRnlPvsug=`);
const CA_EXPONENT = 0x3e5dadfde5f46b1b615e18f90b8474a7521ed692bc349456f30cbeda677add7dn;

const nameOf = (...parts: [number, string][]) =>
  decodeName(
    der.sequenceOf(
      parts.map(([arc, text]) =>
        der.setOf([der.sequence(der.oid(`2.5.4.${arc}`), der.printableString(text))]),
      ),
    ),
  );
const atXeti = (commonName: string) => nameOf([6, 'US'], [10, 'XETI Inc'], [11, 'Testing'], [3, commonName]);
const algorithm = (arc: number) =>
  readAlgorithm(Asn1.parse(encodeAlgorithm(`1.3.6.1.5.5.7.6.${arc}`), 'algorithm'));

const privateKey = importPrivateKey(
  der.sequence(der.integer(0), GROUP, der.octetString(der.integer(CA_EXPONENT))),
);
const caKey = decodePublicKey(der.sequence(GROUP, der.bitString(publicKeyOf(privateKey).value)));
const certificate = {
  subject: atXeti('DH TestCA'),
  issuer: atXeti('Root DSA CA'),
  serial: 0xda39b6e2cbn,
  publicKey: caKey,
};
const verifiers = async () => [{ certificate, privateKey }];

describe('the static DH proof', () => {
  const subject = atXeti('PKIX Example User');
  const publicKey = decodePublicKey(der.sequence(GROUP, der.bitString(REQUESTER_VALUE)));
  const proofWith = (mac: string, serial = certificate.serial) => ({
    subject,
    publicKey,
    signedBytes: der.sequence(der.integer(0), subject.der, publicKey.der),
    signatureAlgorithm: algorithm(3),
    signature: der.sequence(
      encodeIssuerAndSerial({ ...certificate, serial }),
      der.octetString(Buffer.from(mac, 'hex')),
    ),
  });

  it.each([
    ['RFC 2875', '1b17ad4e65861a6c7c85faf795de4893c59dc524'],
    ['RFC 6955', '2d0577fe5e8f65f5afadc95c9b02c0a888296163'],
  ])('of %s verifies, for its own request and recipient only', async (_, mac) => {
    expect(await checkDhProof(proofWith(mac), verifiers)).toEqual({
      kind: 'valid',
      algorithms: ['hmac-sha1'],
      byDecryption: true,
    });
    expect(await checkDhProof({ ...proofWith(mac), signedBytes: der.NULL }, verifiers)).toMatchObject({
      kind: 'invalid',
    });
    expect(await checkDhProof(proofWith(mac, 1n), verifiers)).toMatchObject({
      problem: expect.stringContaining('not made for one of'),
    });
  });
});

describe('the discrete logarithm proof', () => {
  const subject = nameOf([3, 'IETF PKIX SAMPLE']);
  const proofWith = (r: bigint, s: bigint) => ({
    publicKey: caKey,
    signedBytes: der.sequence(der.integer(0), subject.der, caKey.der, der.implicit(0, der.setOf([]))),
    signatureAlgorithm: algorithm(4),
    signature: der.sequence(der.integer(r), der.integer(s)),
  });
  const r = 0xa1b5b49001346ba0316a73f57df65c144352d210bf865887f7bc6e5a77ffc34bn;
  const s = 0x594045bc6f0ddcff9d55401ec49e513d66efb2ff06409a39687581f7ec9ebea1n;
  const order = 0xe872fa96f01140f5f2dcfd3b5d7894b18501e5693721f725b9ba714afc6030fbn;

  it('of the example verifies', async () => {
    expect(await checkDhProof(proofWith(r, s), verifiers)).toEqual({
      kind: 'valid',
      algorithms: ['sha1'],
      byDecryption: true,
    });
  });

  it('is put off beyond eight at once', async () => {
    const results = await Promise.all(
      Array.from({ length: 12 }, () => checkDhProof(proofWith(r, s), verifiers)),
    );
    expect(results.filter((result) => result!.kind === 'valid')).toHaveLength(8);
    expect(results.at(-1)).toMatchObject({ problem: expect.stringContaining('Try again later') });
  });

  it.each([
    ['another value', proofWith(r + 1n, s)],
    ['a value beyond the subgroup', proofWith(r, s + order)],
    ['zeros', proofWith(0n, 0n)],
    ['another request', { ...proofWith(r, s), signedBytes: der.NULL }],
  ])('fails for %s', async (_, proof) => {
    expect(await checkDhProof(proof, verifiers)).toMatchObject({ kind: 'invalid' });
  });
});
