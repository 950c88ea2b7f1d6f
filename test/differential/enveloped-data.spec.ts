import { constants, privateDecrypt } from 'node:crypto';
import type * as asn1js from 'asn1js';
import fc from 'fast-check';
import * as pkijs from 'pkijs';
import { describe, expect, it } from 'vitest';
import { Asn1 } from '#pki/asn1/asn1.js';
import { ContentType } from '#pki/cms/content-info.js';
import { buildEnvelopedData, openEnvelope, readEnvelopedData } from '#pki/cms/enveloped-data.js';
import type { CmsIdentifier } from '#pki/cms/identifier.js';
import type { PasswordRecipient } from '#pki/cms/password-recipient.js';
import { CIPHERS, UNDECRYPTABLE } from '#pki/crypto/cipher.js';
import { exportPrivateKey } from '#pki/crypto/key-generation.js';
import { readPbkdf2 } from '#pki/crypto/pbkdf2.js';
import { RSA_ENCRYPTION } from '#pki/crypto/public-key.js';
import { keyIdentifierOf, type Certificate } from '#pki/x509/certificate.js';
import { parseName } from '#pki/x509/name-parser.js';
import { encode, toNode } from '../fuzz/tree.js';
import * as fields from './fields.js';
import {
  certificateFor,
  digestNamed,
  engine,
  forPkijs,
  hashes,
  keyNames,
  KEYS,
  WRONG_KEY,
  type KeyName,
} from './keys.js';
import { compareOnDamage, forAll } from './seeded.js';

const { hex, contentOf } = fields;

const cases = fc.record({
  content: fields.bytes(16, 100),
  key: keyNames,
  issuer: fields.names,
  serial: fields.serials,
  isNamedByKey: fc.boolean(),
  keyBits: fc.constantFrom(128, 192, 256),
  // The rest is heeded by pkijs, since we write one form for each type of key.
  hash: hashes,
  wrapBits: fc.constantFrom(128, 192, 256),
  useOAEP: fc.boolean(),
  others: fc.shuffledSubarray(['kek', 'password', 'certificate']),
});
type Case = typeof cases extends fc.Arbitrary<infer Each> ? Each : never;

const holderOf = ({ key, issuer, serial }: Case) => certificateFor(key, fields.ourName(issuer), serial);

const writers = {
  ours: ({ content, isNamedByKey, keyBits }: Case, holder: Certificate) =>
    buildEnvelopedData(
      ContentType.data,
      content,
      { publicKey: holder.publicKey, identifier: isNamedByKey ? keyIdentifierOf(holder) : holder },
      CIPHERS[`aes${keyBits}`],
    ),

  async pkijs(each: Case, holder: Certificate) {
    const { key, hash, useOAEP } = each;
    const envelope = new pkijs.EnvelopedData();
    const options = {
      useOAEP,
      oaepHashAlgorithm: hash,
      kdfAlgorithm: hash,
      kekEncryptionLength: each.wrapBits,
    };
    const addressTo = (certificate: Certificate) =>
      envelope.addRecipientByCertificate(forPkijs(certificate), options, undefined, engine);
    for (const other of each.others) {
      if (other === 'certificate') addressTo(await holderOf({ ...each, serial: each.serial + 1n }));
      else
        envelope.addRecipientByPreDefinedData(
          new ArrayBuffer(32),
          { iterationCount: 1 },
          other === 'kek' ? 1 : 2,
          engine,
        );
    }
    if (each.isNamedByKey && key !== 'rsa') {
      const publicKey = await engine.importKey(
        'spki',
        holder.publicKey.der,
        { name: 'ECDH', namedCurve: key },
        true,
        [],
      );
      envelope.addRecipientByKeyIdentifier(
        publicKey,
        Uint8Array.from(keyIdentifierOf(holder)).buffer,
        options,
        engine,
      );
    } else addressTo(holder);
    await envelope.encrypt(
      { name: 'AES-CBC', length: each.keyBits },
      Uint8Array.from(each.content).buffer,
      engine,
    );
    return fields.encode(envelope);
  },
};

const identifierText = (identifier: CmsIdentifier) =>
  Buffer.isBuffer(identifier) ? hex(identifier) : `${hex(identifier.issuer.der)} ${identifier.serial}`;

function identifierTextFrom(rid: pkijs.RecipientIdentifierType | pkijs.RecipientKeyIdentifier) {
  if (rid instanceof pkijs.IssuerAndSerialNumber)
    return `${hex(rid.issuer.valueBeforeDecode)} ${rid.serialNumber.toBigInt()}`;
  return hex(contentOf(rid instanceof pkijs.RecipientKeyIdentifier ? rid.subjectKeyIdentifier : rid));
}

/** Those of the three kinds that we read. */
function recipientsFrom({ value }: pkijs.RecipientInfo) {
  const recipient = (
    kind: string,
    encryptedKey: asn1js.OctetString,
    rid?: Parameters<typeof identifierTextFrom>[0],
  ) => ({
    kind,
    identifier: rid && identifierTextFrom(rid),
    algorithm: (value as pkijs.KeyTransRecipientInfo).keyEncryptionAlgorithm.algorithmId,
    encryptedKey: contentOf(encryptedKey),
  });
  if (value instanceof pkijs.KeyTransRecipientInfo)
    return [recipient('transport', value.encryptedKey, value.rid)];
  if (value instanceof pkijs.PasswordRecipientinfo) return [recipient('password', value.encryptedKey)];
  if (!(value instanceof pkijs.KeyAgreeRecipientInfo)) return [];
  return value.recipientEncryptedKeys.encryptedKeys.map(({ encryptedKey, rid }) =>
    recipient('agreement', encryptedKey, rid.value),
  );
}

/** Node 20 refuses PKCS#1 v1.5 decryption to WebCrypto, so pkijs is given the textbook's (RFC 8017 §7.2.2). */
async function textbookDecrypt(_algorithm: unknown, _key: unknown, ciphertext: Uint8Array) {
  const block = privateDecrypt({ key: KEYS.rsa, padding: constants.RSA_NO_PADDING }, ciphertext);
  return block.subarray(block.indexOf(0, 2) + 1);
}

function decryptWithPkijs(envelope: pkijs.EnvelopedData, key: KeyName, holder: Certificate) {
  const index = envelope.recipientInfos.findLastIndex(({ variant }) => variant <= 2);
  const recipient = envelope.recipientInfos[index]?.value as
    pkijs.KeyTransRecipientInfo | pkijs.KeyAgreeRecipientInfo | undefined;
  if (recipient instanceof pkijs.KeyAgreeRecipientInfo) {
    // pkijs takes an absent ukm for an empty one (limits.spec.ts), unless it is `false`.
    Object.assign(recipient, { ukm: recipient.ukm ?? false });
    // It derives the key as if the wrap had no parameters. We use them as sent (RFC 5753 §7.2).
    const wrap = new pkijs.AlgorithmIdentifier({ schema: recipient.keyEncryptionAlgorithm.algorithmParams });
    if (wrap.algorithmParams) throw new Error('The key wrap has parameters.');
  }
  const parameters =
    recipient?.keyEncryptionAlgorithm.algorithmId === RSA_ENCRYPTION
      ? { recipientPrivateKey: {}, crypto: { subtle: { decrypt: textbookDecrypt } } }
      : {
          recipientPrivateKey: exportPrivateKey(KEYS[key]),
          recipientCertificate: forPkijs(holder),
        };
  return envelope.decrypt(index, parameters as pkijs.EnvelopedDataDecryptParams, engine);
}

/** The verdict is whether the holder gets this content out. */
const readersFor = (
  { key, content, keyBits }: Pick<Case, 'key' | 'content' | 'keyBits'>,
  holder: Certificate,
) => ({
  async ours(message: Buffer) {
    const envelope = readEnvelopedData(Asn1.parse(message, 'envelope'));
    let isValid = false;
    try {
      isValid = openEnvelope(envelope, [{ privateKey: KEYS[key], certificate: holder }], (plain) =>
        plain.equals(content),
      );
    } catch (error) {
      if (error.message !== UNDECRYPTABLE) throw error;
    }
    return {
      recipients: envelope.recipients.map((recipient) => ({
        kind: recipient.kind,
        identifier: 'identifier' in recipient ? identifierText(recipient.identifier) : undefined,
        algorithm: recipient.algorithm.oid,
        encryptedKey: recipient.encryptedKey,
      })),
      contentType: envelope.contentType,
      cipher: envelope.algorithm.oid,
      ciphertext: envelope.ciphertext,
      isValid,
    };
  },

  async pkijs(message: Buffer) {
    const envelope = pkijs.EnvelopedData.fromBER(message);
    const encrypted = envelope.encryptedContentInfo;
    // pkijs takes a key of any size for any AES.
    const isCipherRight = encrypted.contentEncryptionAlgorithm.algorithmId === CIPHERS[`aes${keyBits}`].oid;
    return {
      recipients: envelope.recipientInfos.flatMap(recipientsFrom),
      contentType: encrypted.contentType,
      cipher: encrypted.contentEncryptionAlgorithm.algorithmId,
      ciphertext: Buffer.from(encrypted.getEncryptedContent()),
      isValid:
        isCipherRight &&
        (await decryptWithPkijs(envelope, key, holder).then(
          (plain) => content.equals(Buffer.from(plain)),
          (error) => (WRONG_KEY.test(error.message) ? false : Promise.reject(error)),
        )),
    };
  },
});

describe.each(Object.entries(writers))('EnvelopedData written by %s', (_, write) => {
  it('has the same recipients for both, and both open it', () =>
    forAll(cases, 20, async (each) => {
      const holder = await holderOf(each);
      const message = await write(each, holder);
      const readers = readersFor(each, holder);
      const ours = await readers.ours(message);
      expect(ours).toMatchObject({ cipher: CIPHERS[`aes${each.keyBits}`].oid, isValid: true });
      expect(await readers.pkijs(message)).toEqual(ours);
    }));

  it.each(['rsa', 'P-256'] as const)(
    'for a key of type %s and then damaged is the same for both',
    async (key) => {
      const holder = await certificateFor(key, parseName('CN=holder'), 1n);
      const fixed = {
        key,
        content: Buffer.from('a content that takes more than two blocks'),
        keyBits: 256,
      } as const;
      await compareOnDamage(
        cases,
        240,
        async (each, damage) => damage(await write({ ...each, ...fixed, others: [] }, holder)),
        readersFor(fixed, holder),
      );
    },
  );
});

it('the key is agreed over the DER of the key wrap, though the message has it in BER (RFC 5753 §7.2)', async () => {
  const each = { key: 'P-256', content: Buffer.from('content'), keyBits: 128 } as const;
  const holder = await certificateFor(each.key, parseName('CN=holder'), 1n);
  const tree = toNode(Asn1.parse(await writers.ours(each as Case, holder), 'envelope'));
  const [, recipients] = tree.children;
  const [, , agreement] = recipients.children[0].children;
  agreement.children[1].isIndefinite = true;
  for (const read of Object.values(readersFor(each, holder)))
    expect((await read(encode(tree))).isValid).toBe(true);
});

it('pkijs reads the PBKDF2 parameters of our password recipient as we do', async () => {
  const message = await buildEnvelopedData(ContentType.data, Buffer.from('content'), {
    password: Buffer.from('secret'),
  });
  const ours = readEnvelopedData(Asn1.parse(message, 'envelope')).recipients[0] as PasswordRecipient;
  const theirs = pkijs.EnvelopedData.fromBER(message).recipientInfos[0].value as pkijs.PasswordRecipientinfo;
  const { salt, iterationCount, prf } = new pkijs.PBKDF2Params({
    schema: theirs.keyDerivationAlgorithm.algorithmParams,
  });
  expect(readPbkdf2(ours.derivation, Infinity)).toEqual({
    salt: contentOf(salt),
    iterations: iterationCount,
    digest: digestNamed(
      engine.getAlgorithmByOID<HmacImportParams & { hash: Algorithm }>(prf.algorithmId, true).hash.name,
    ),
  });
  expect(ours.encryptedKey).toEqual(contentOf(theirs.encryptedKey));
});
