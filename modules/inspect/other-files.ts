// What people mistake for a request.
import type { Finding } from '#dispatch/explain/explainer.js';
import type { Asn1 } from '#pki/asn1/asn1.js';
import { Tag } from '#pki/asn1/tags.js';
import { describeKey, keyFingerprint, readPublicKey } from '#pki/crypto/public-key.js';
import { attempt } from '#pki/errors.js';
import { formatFingerprint, readCertificate } from '#pki/x509/certificate.js';
import { readCrl } from '#pki/x509/crl.js';
import { alternativeNamesIn } from '#pki/x509/extensions.js';
import { formatGeneralName } from '#pki/x509/general-name.js';
import { formatName } from '#pki/x509/name.js';
import { formatSerial } from '#pki/x509/serial.js';

export const PRIVATE_KEY: Finding = { protocol: null, type: 'private key, which must stay secret' };

function certificate(node: Asn1): Finding {
  const { version, subject, issuer, serial, notAfter, publicKey, extensions, der } = readCertificate(node);
  const details = {
    subject: formatName(subject),
    names: alternativeNamesIn(extensions).map(formatGeneralName),
    issuer: formatName(issuer),
    serial: formatSerial(serial),
    notAfter: notAfter.toISOString(),
    key: describeKey(publicKey),
    fingerprint: formatFingerprint(der),
  };
  return { protocol: null, type: 'X.509 certificate', version: String(version), details };
}

function crl(node: Asn1): Finding {
  const { issuer, thisUpdate, nextUpdate, entries } = readCrl(node);
  const details = {
    issuer: formatName(issuer),
    thisUpdate: thisUpdate.toISOString(),
    nextUpdate: nextUpdate?.toISOString(),
    entries: String(entries.length),
  };
  return { protocol: null, type: 'certificate revocation list', details };
}

function publicKey(node: Asn1): Finding {
  const key = readPublicKey(node);
  return {
    protocol: null,
    type: 'public key',
    details: { key: describeKey(key), keyFingerprint: keyFingerprint(key).toString('hex') },
  };
}

/** PKCS#12, PKCS#8, encrypted PKCS#8, PKCS#1 and SEC 1, by the types of their first fields. */
function secret({ children }: Asn1): Finding | undefined {
  const startsWith = (...tags: number[]): boolean => tags.every((tag, index) => children[index]?.tag === tag);
  if (startsWith(Tag.integer, Tag.sequence) && children[0]?.content[0] === 3)
    return { protocol: null, type: 'PKCS#12 file, which holds a private key' };
  const isKey =
    startsWith(Tag.integer, Tag.sequence, Tag.octetString) ||
    (startsWith(Tag.sequence, Tag.octetString) && children.length === 2) ||
    startsWith(...Array<number>(6).fill(Tag.integer)) ||
    (startsWith(Tag.integer, Tag.octetString) && children[0]?.content[0] === 1);
  return isKey ? PRIVATE_KEY : undefined;
}

export function inspectOtherFile(node: Asn1): Finding | undefined {
  return [certificate, crl, publicKey, secret].map((read) => attempt(() => read(node))).find(Boolean);
}
