// The cases as the content of a certificate that is otherwise sound.
import * as der from '#pki/asn1/der.js';
import { decodePublicKey } from '#pki/crypto/public-key.js';
import type { CertificateContent } from '#pki/x509/certificate-builder.js';
import { basicConstraints, extension } from '#pki/x509/extension-builder.js';
import { ExtensionId } from '#pki/x509/extensions.js';
import { parseName } from '#pki/x509/name-parser.js';
import { decodeName } from '#pki/x509/name.js';
import { newSigner } from '../support/cmp-messages.js';
import { ALTERNATIVE_NAMES, EXTENSIONS, KEYS, SUBJECTS, type Case } from './cases.js';

export const SOUND: CertificateContent = {
  version: 3,
  subject: parseName('CN=device'),
  publicKey: newSigner().publicKey,
  notBefore: new Date('2020-01-01'),
  notAfter: new Date('2040-01-01'),
  extensions: [basicConstraints(false)],
};

function placed(field: string, cases: Case[], place: (bytes: Buffer) => Partial<CertificateContent>) {
  return cases.map(([name, sent, outcome = sent]) => ({
    name: `${field}: ${name}`,
    sent: { ...SOUND, ...place(sent) },
    expected: typeof outcome === 'string' ? outcome : { ...SOUND, ...place(outcome) },
  }));
}

export const CONTENTS = [
  ...placed('subject', SUBJECTS, (bytes) => ({ subject: decodeName(bytes) })),
  ...placed('key', KEYS, (bytes) => ({ publicKey: decodePublicKey(bytes) })),
  ...placed('alternative name', ALTERNATIVE_NAMES, (bytes) => ({
    extensions: [extension(ExtensionId.subjectAltName, der.sequence(bytes))],
  })),
  ...Object.entries(EXTENSIONS).flatMap(([id, cases]) =>
    placed('extension', cases, (bytes) => ({ extensions: [extension(id, bytes)] })),
  ),
];
