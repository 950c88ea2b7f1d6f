import type { KeyObject } from 'node:crypto';
import * as der from '#pki/asn1/der.js';
import { generateDhKey } from '#pki/crypto/key-agreement.js';
import { generatePrivateKey } from '#pki/crypto/key-generation.js';
import type { PublicKey } from '#pki/crypto/public-key.js';
import { extendedKeyUsage, keyUsage } from '#pki/x509/extension-builder.js';
import { KEY_PURPOSES, type Extension } from '#pki/x509/extensions.js';
import { DAY } from '#runtime/clock.js';

export interface GatewayKeyPurpose {
  /** The common name, which is put under the CA's own name. */
  readonly label: string;
  readonly extensions: readonly Extension[];
  /** In milliseconds, where it differs from the usual. */
  readonly validity?: number;
  generate(caKey: PublicKey): Promise<KeyObject>;
}

const { cmcCA, cmKGA, emailProtection, ocspSigning } = KEY_PURPOSES;
const OCSP_NO_CHECK: Extension = { id: '1.3.6.1.5.5.7.48.1.5', critical: false, value: der.NULL };

/** A client that can verify the CA can then verify this key's signatures. */
const generateLike = (caKey: PublicKey): Promise<KeyObject> =>
  generatePrivateKey(caKey.type === 'rsa' ? 'rsa-2048' : 'P-256');

/** The keys that the gateway itself has under each issuer. */
export const CREDENTIAL_PURPOSES = {
  signing: {
    label: 'Responder',
    // RFC 6402 §2.10, RFC 9810 §4.5. S/MIME software checks CMS answers, and wants emailProtection.
    extensions: [keyUsage(['digitalSignature']), extendedKeyUsage([cmcCA, cmKGA, emailProtection])],
    generate: generateLike,
  },
  ocsp: {
    label: 'OCSP responder',
    extensions: [keyUsage(['digitalSignature']), extendedKeyUsage([ocspSigning]), OCSP_NO_CHECK],
    // RFC 6960 §4.2.2.2.1: nobody asks whether it is revoked, so its life is short.
    validity: 30 * DAY,
    generate: generateLike,
  },
  rsa: {
    label: 'Encryption (RSA)',
    extensions: [keyUsage(['keyEncipherment'])],
    generate: () => generatePrivateKey('rsa-2048'),
  },
  ecdh: {
    label: 'Key agreement (ECDH)',
    extensions: [keyUsage(['keyAgreement'])],
    generate: () => generatePrivateKey('P-256'),
  },
  dh: {
    label: 'Key agreement (DH)',
    extensions: [keyUsage(['keyAgreement'])],
    generate: () => Promise.resolve(generateDhKey()),
  },
} satisfies Record<string, GatewayKeyPurpose>;

export type Purpose = keyof typeof CREDENTIAL_PURPOSES;

/** The keys that clients encrypt to or agree with. No other key may ever decrypt. */
export const ENCRYPTION_PURPOSES = ['rsa', 'ecdh', 'dh'] as const satisfies readonly Purpose[];
