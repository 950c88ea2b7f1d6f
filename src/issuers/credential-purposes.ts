import type { KeyObject } from 'node:crypto';
import { extendedKeyUsage, keyUsage } from '../pki/extension-builder.js';
import { KEY_PURPOSES, type Extension } from '../pki/extensions.js';
import { generatePrivateKey } from '../pki/key-generation.js';
import type { PublicKey } from '../pki/public-key.js';

export interface CredentialPurpose {
  /** The common name, which is put under the CA's own name. */
  readonly label: string;
  readonly extensions: readonly Extension[];
  generate(caKey: PublicKey): Promise<KeyObject>;
}

const { cmcCA, cmKGA, emailProtection } = KEY_PURPOSES;

/** The keys that the gateway itself has under each issuer. */
export const CREDENTIAL_PURPOSES = {
  signing: {
    label: 'Responder',
    // RFC 6402 §2.10, RFC 9810 §4.5. S/MIME software checks CMS answers, and wants emailProtection.
    extensions: [keyUsage(['digitalSignature']), extendedKeyUsage([cmcCA, cmKGA, emailProtection])],
    // A client that can verify the CA can then verify the responder.
    generate: (caKey) => generatePrivateKey(caKey.type === 'rsa' ? 'rsa-2048' : 'P-256'),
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
} satisfies Record<string, CredentialPurpose>;

export type Purpose = keyof typeof CREDENTIAL_PURPOSES;
