// The credentials and keys that the valid messages are made of.
import { generateKeyPairSync } from 'node:crypto';
import { generateKeyFor } from '#pki/crypto/key-agreement.js';
import {
  basicConstraints,
  extendedKeyUsage,
  keyUsage,
  subjectAltName,
  subjectKeyIdentifier,
} from '#pki/x509/extension-builder.js';
import { parseGeneralName } from '#pki/x509/general-name.js';
import { CmcClient, newKey } from '../support/cmc-messages.js';
import { RSA_KEY } from '../support/pem-messages.js';
import type { TestGateway } from '../support/test-gateway.js';

export const SUBJECT = 'CN=device+UID=1,emailAddress=a@example.com,O=Example,C=DE';
const NAMES = ['dns:a.example.com', 'email:a@example.com', 'ip:192.0.2.1', 'uri:https://example.com/a'];

export const EXTENSIONS = [
  subjectAltName(NAMES.map(parseGeneralName), false),
  keyUsage(['digitalSignature', 'keyEncipherment']),
  extendedKeyUsage(['1.3.6.1.5.5.7.3.2']),
  basicConstraints(false),
  subjectKeyIdentifier(Buffer.from('identifier')),
];

export async function gatherCast(gateway: TestGateway) {
  const weakAlgorithms = ['sha1', 'md5', 'md2', 'ripemd160', '3des', 'des'] as const;
  const keys = {
    types: ['rsa', 'P-256', 'ed25519', 'dsa', 'dh'],
    minimumBits: 1024,
    generate: 'P-256',
    archive: true,
  } as const;
  await gateway.profile({ name: 'open', weakAlgorithms, keys });
  await gateway.profile({ name: 'telesec', weakAlgorithms, keys, messages: { profile: 'mailtrust' } });
  const client = new CmcClient(gateway);
  const plenty = { profile: 'open', uses: 1e9 };
  const dh = await client.encryptionCertificate('dh');
  return {
    token: await gateway.token(plenty),
    raToken: await gateway.token({ ...plenty, ra: ['open', 'telesec'] }),
    holder: await client.holder(SUBJECT, { profile: 'open' }),
    ra: await client.ra('open'),
    /** Is revoked again and again. */
    victim: (await client.holder('CN=victim', { profile: 'open' })).certificate,
    recipients: [await client.encryptionCertificate('rsa'), await client.encryptionCertificate('ecdh'), dh],
    signingKeys: [newKey(), RSA_KEY, generateKeyPairSync('ed25519').privateKey],
    otherKeys: [
      await generateKeyFor(dh.publicKey),
      generateKeyPairSync('dsa', { modulusLength: 1024 }).privateKey,
    ],
  };
}

export type Cast = Awaited<ReturnType<typeof gatherCast>>;

/**
 * Builds one message. It passes each part through `vary` before it signs, MACs or encrypts that part,
 * so that a changed part still arrives under a good protection.
 */
export type Recipe = (
  vary: (part: Buffer) => Buffer,
  pick: <Item>(items: readonly Item[]) => Item,
) => Promise<Buffer>;
