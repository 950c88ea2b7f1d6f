import * as asn1js from 'asn1js';
import fc from 'fast-check';
import * as pkijs from 'pkijs';
import { describe, expect, it } from 'vitest';
import { isSignedBy } from '#pki/crypto/signature.js';
import { buildCertificate } from '#pki/x509/certificate-builder.js';
import { decodeCertificate } from '#pki/x509/certificate.js';
import * as fields from './fields.js';
import {
  cryptoKeyFor,
  engine,
  keyInfoOf,
  keyText,
  keyTextFrom,
  keyWith,
  PUBLIC_KEYS,
  signerFor,
  type KeyName,
} from './keys.js';
import { forAll } from './seeded.js';
import { compareSigned } from './signed.js';

const { hex, ourName, pkijsName, pkijsTime } = fields;

const contents = (keys: fc.Arbitrary<KeyName>) =>
  fc
    .record({
      version: fc.constantFrom<number>(3, 3, 1),
      serial: fields.serials,
      issuer: fields.names,
      notBefore: fields.times,
      notAfter: fields.times,
      subject: fields.names,
      publicKey: keys.map((key) => keyText(PUBLIC_KEYS[key])),
      extensions: fields.extensionLists(),
    })
    .map((content) => ({ ...content, extensions: content.version === 3 ? content.extensions : [] }));

describe('a certificate', () => {
  compareSigned(contents, {
    ours: {
      write: ({ serial, issuer, ...content }, signing) =>
        buildCertificate(
          {
            ...content,
            version: content.version as 1 | 3,
            subject: ourName(content.subject),
            publicKey: keyWith(content.publicKey),
          },
          serial,
          ourName(issuer),
          signerFor(signing),
        ),
      async read(message, key) {
        const certificate = decodeCertificate(message);
        const { version, serial, notBefore, notAfter, extensions } = certificate;
        return {
          version,
          serial,
          issuer: hex(certificate.issuer.der),
          notBefore,
          notAfter,
          subject: hex(certificate.subject.der),
          publicKey: keyText(certificate.publicKey),
          extensions: [...extensions],
          isValid: isSignedBy(certificate, PUBLIC_KEYS[key]),
        };
      },
    },
    pkijs: {
      async write(content, signing) {
        const certificate = new pkijs.Certificate({
          version: content.version - 1,
          serialNumber: asn1js.Integer.fromBigInt(content.serial),
          issuer: pkijsName(content.issuer),
          notBefore: pkijsTime(content.notBefore),
          notAfter: pkijsTime(content.notAfter),
          subject: pkijsName(content.subject),
          subjectPublicKeyInfo: keyInfoOf(keyWith(content.publicKey)),
        });
        if (content.extensions.length > 0)
          certificate.extensions = content.extensions.map(fields.pkijsExtension);
        await certificate.sign(await cryptoKeyFor(signing), signing.hash, engine);
        return fields.encode(certificate);
      },
      async read(message, key) {
        const certificate = pkijs.Certificate.fromBER(message);
        const issuer = new pkijs.Certificate({ subjectPublicKeyInfo: keyInfoOf(PUBLIC_KEYS[key]) });
        return {
          version: certificate.version + 1,
          serial: certificate.serialNumber.toBigInt(),
          issuer: hex(certificate.issuer.valueBeforeDecode),
          notBefore: certificate.notBefore.value,
          notAfter: certificate.notAfter.value,
          subject: hex(certificate.subject.valueBeforeDecode),
          publicKey: keyTextFrom(certificate.subjectPublicKeyInfo),
          extensions: fields.extensionsFrom(certificate.extensions),
          isValid: await certificate.verify(issuer, engine).catch(() => false),
        };
      },
    },
  });
});

it('a name has the same attributes for both, in any type of string', () =>
  forAll(fields.names, 100, (name) => {
    expect(ourName(name).rdns.flat()).toEqual(
      pkijsName(name).typesAndValues.map(({ type, value }) => ({
        type,
        value: value.getValue(),
        isText: true,
      })),
    );
  }));
