import { keyIdentifier } from '#pki/crypto/public-key.js';
import { quoted } from '#pki/text.js';
import { buildCertificate, type CertificateContent } from '#pki/x509/certificate-builder.js';
import {
  authorityInfoAccess,
  authorityKeyIdentifier,
  crlDistributionPoint,
  subjectKeyIdentifier,
} from '#pki/x509/extension-builder.js';
import { basicConstraintsIn, type Extension } from '#pki/x509/extensions.js';
import { formatGeneralName } from '#pki/x509/general-name.js';
import { findNameViolation } from '#pki/x509/name-constraints.js';
import { formatName } from '#pki/x509/name.js';
import { remainingPathLength } from '#pki/x509/path.js';
import { randomSerial } from '#pki/x509/serial.js';
import { earliest, latest } from '#runtime/clock.js';
import type { CaKey, Issuer, IssuerKind, IssuerRecord, IssueResult, Order } from './issuer.js';

export const LOCAL = 'local';

/** The addresses name the generation, so that they stay right after the issuer gets a new key. */
function issuerExtensions({ issuer, generation, keyIdentifier }: CaKey, publicUrl: string): Extension[] {
  const address = (ending: string): string => `${publicUrl}/ca/${issuer}.${ending}?key=${generation}`;
  return [
    authorityKeyIdentifier(keyIdentifier),
    crlDistributionPoint(address('crl')),
    authorityInfoAccess({ issuer: address('crt'), ocsp: `${publicUrl}/ocsp` }),
  ];
}

/** Relying parties would refuse a name that any CA of the chain rules out (RFC 5280 §4.2.1.10). */
function findForbiddenName({ issuer, chain }: CaKey, content: CertificateContent): string | undefined {
  for (const { subject, extensions } of chain) {
    const name = findNameViolation(extensions, content);
    if (name)
      return `The issuer ${issuer} cannot certify ${quoted(formatGeneralName(name))}: the name constraints of ${quoted(formatName(subject))} do not allow it.`;
  }
  return undefined;
}

/** A CA whose key the gateway can use, in the database or in an HSM. */
class LocalIssuer implements Issuer {
  readonly kind = LOCAL;
  readonly isLocal = true;
  readonly name: string;
  readonly keys: readonly CaKey[];
  readonly current: CaKey;
  private readonly publicUrl: string;
  private readonly currentExtensions: readonly Extension[];

  constructor({ name, keys, current, publicUrl }: IssuerRecord) {
    this.name = name;
    this.keys = keys;
    this.current = current;
    this.publicUrl = publicUrl;
    this.currentExtensions = issuerExtensions(current, publicUrl);
  }

  async issue({ content: asked, key = this.current }: Order): Promise<IssueResult> {
    const { id, certificate, chain, signer } = key;
    if (!signer) return { kind: 'refused', message: `The issuer ${this.name} has no private key.` };
    const notBefore = latest(asked.notBefore, certificate.notBefore);
    const notAfter = earliest(asked.notAfter, ...chain.map((link) => link.notAfter));
    if (notAfter <= notBefore) {
      return {
        kind: 'refused',
        message: `The certificate of the issuer ${this.name} expires before this one would begin.`,
      };
    }
    if (basicConstraintsIn(asked.extensions).isCa && remainingPathLength(chain) < 1) {
      return {
        kind: 'refused',
        message: `The path length of the issuer ${this.name} allows no CA below it.`,
      };
    }
    const ofKey = key === this.current ? this.currentExtensions : issuerExtensions(key, this.publicUrl);
    const own = [subjectKeyIdentifier(keyIdentifier(asked.publicKey)), ...ofKey];
    const added = own.filter((extension) => !asked.extensions.some(({ id }) => id === extension.id));
    const content = {
      ...asked,
      notBefore,
      notAfter,
      extensions: asked.version === 1 ? [] : [...asked.extensions, ...added],
    };
    const forbidden = findForbiddenName(key, content);
    if (forbidden) return { kind: 'refused', message: forbidden };
    const serial = randomSerial();
    return {
      kind: 'issued',
      keyId: id,
      serial,
      content,
      der: await buildCertificate(content, serial, certificate.subject, signer),
    };
  }
}

export const localKind: IssuerKind = { kind: LOCAL, open: (record) => new LocalIssuer(record) };
