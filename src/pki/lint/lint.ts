// What is signed must be readable. Sound bytes stay as they are, a fault whose meaning is certain is repaired, and
// any other throws a PkiError that names the field. docs/lint.md lists them.
import { modernForm, type PublicKey } from '../crypto/public-key.js';
import { malformed } from '../errors.js';
import type { CertificateContent } from '../x509/certificate-builder.js';
import { ExtensionId, type Extension } from '../x509/extensions.js';
import type { Name } from '../x509/name.js';
import { lintExtension, withoutRepeats } from './extensions.js';
import { lintKey } from './keys.js';
import { lintName, type NameOptions } from './names.js';

export interface LintOptions extends NameOptions {
  /** Leaves subject, key and extensions as they were sent. Alternative names are linted all the same. */
  readonly keepsEncoding?: boolean;
  /** For a look ahead at a request that is yet to be named. */
  readonly mayBeNameless?: boolean;
}

/** Before a generated key exists, the rest can already be linted. */
type Lintable = Pick<CertificateContent, 'version' | 'subject' | 'extensions'> & {
  readonly publicKey?: PublicKey;
};

const isAltName = ({ id }: Extension): boolean => id === ExtensionId.subjectAltName;

const isBlank = ({ rdns }: Name): boolean =>
  rdns.every((rdn) => rdn.every(({ value }) => value.trim() === ''));

/** The key as a certificate of this version holds it. */
export function certifiedKey(key: PublicKey, version: 1 | 3, { keepsEncoding }: LintOptions): PublicKey {
  const named = version === 1 ? key : modernForm(key);
  return keepsEncoding ? named : lintKey(named);
}

export function lintContent<Content extends Lintable>(content: Content, options: LintOptions = {}): Content {
  const { version, subject, publicKey, extensions } = content;
  const { keepsEncoding, isCa, mayBeNameless } = options;
  // RFC 5280 §4.1.2.6
  if (isBlank(subject) && !mayBeNameless) {
    if (isCa) throw malformed('The subject of a CA must hold text.');
    if (!extensions.some(isAltName))
      throw malformed('The subject holds no text, and there is no alternative name.');
  }
  return {
    ...content,
    subject: keepsEncoding ? subject : lintName(subject, 'the subject', options),
    publicKey: publicKey && certifiedKey(publicKey, version, options),
    extensions: withoutRepeats(
      extensions.map((extension) =>
        keepsEncoding && !isAltName(extension) ? extension : lintExtension(extension),
      ),
    ),
  };
}
