import * as asn1js from 'asn1js';
import fc from 'fast-check';
import * as pkijs from 'pkijs';
import { describe } from 'vitest';
import { Asn1 } from '#pki/asn1/asn1.js';
import { buildPkcs10 } from '#pki/csr/pkcs10-builder.js';
import { readPkcs10 } from '#pki/csr/pkcs10.js';
import { checkSignature, selfSignatureOf } from '#pki/csr/possession.js';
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
import { compareSigned } from './signed.js';

const { hex } = fields;
const CHALLENGE_PASSWORD = '1.2.840.113549.1.9.7';
const EXTENSION_REQUEST = '1.2.840.113549.1.9.14';

const contents = (keys: fc.Arbitrary<KeyName>) =>
  fc.record({
    version: fc.constant<number>(0),
    subject: fields.names,
    publicKey: keys.map((key) => keyText(PUBLIC_KEYS[key])),
    extensions: fields.extensionLists(),
    challengePassword: fields.optional(fc.stringMatching(/^[ -~äöü€]{1,30}$/)),
  });

// The key to verify with is given, so that the signature can be another key's.
describe('a PKCS#10 request', () => {
  compareSigned(contents, {
    ours: {
      write: ({ subject, publicKey, extensions, challengePassword }, signing) =>
        buildPkcs10(
          { subject: fields.ourName(subject), extensions, challengePassword },
          { ...signerFor(signing), publicKey: keyWith(publicKey) },
        ),
      async read(message, key) {
        const request = readPkcs10(Asn1.parse(message, 'request'));
        const { kind } = await checkSignature({ ...selfSignatureOf(request), key: PUBLIC_KEYS[key] });
        return {
          version: request.version,
          subject: hex(request.subject.der),
          publicKey: keyText(request.publicKey),
          extensions: [...request.extensions],
          challengePassword: request.challengePassword,
          isValid: kind === 'valid',
        };
      },
    },
    pkijs: {
      async write({ extensions, challengePassword, ...content }, signing) {
        const requested = new pkijs.Extensions({ extensions: extensions.map(fields.pkijsExtension) });
        const attributes = [
          challengePassword && {
            type: CHALLENGE_PASSWORD,
            values: [new asn1js.Utf8String({ value: challengePassword })],
          },
          extensions.length > 0 && { type: EXTENSION_REQUEST, values: [requested.toSchema()] },
        ];
        const request = new pkijs.CertificationRequest({
          version: content.version,
          subject: fields.pkijsName(content.subject),
          subjectPublicKeyInfo: keyInfoOf(keyWith(content.publicKey)),
          attributes: attributes.filter(Boolean).map((attribute) => new pkijs.Attribute(attribute)),
        });
        await request.sign(await cryptoKeyFor(signing), signing.hash, engine);
        return fields.encode(request);
      },
      async read(message, key) {
        const request = pkijs.CertificationRequest.fromBER(message);
        const valueOf = (oid: string) => request.attributes?.find(({ type }) => type === oid)?.values[0];
        const schema = valueOf(EXTENSION_REQUEST);
        const password = valueOf(CHALLENGE_PASSWORD);
        // We take UTF-8 in any type of string, as clients send it.
        if (password && !(password instanceof asn1js.Utf8String))
          throw new Error('pkijs reads this as Latin-1.');
        const publicKey = keyTextFrom(request.subjectPublicKeyInfo);
        request.subjectPublicKeyInfo = keyInfoOf(PUBLIC_KEYS[key]);
        return {
          version: request.version,
          subject: hex(request.subject.valueBeforeDecode),
          publicKey,
          extensions: fields.extensionsFrom(schema && new pkijs.Extensions({ schema }).extensions),
          // We drop what some clients end a secret with.
          challengePassword: password?.getValue().replace(/[\0\r\n]+$/, '') || undefined,
          isValid: await request.verify(engine).catch(() => false),
        };
      },
    },
  });
});
