// An old CA's archive: a file for each certificate, and a CRL that lists every tenth.
import { createECDH } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildRootCertificate } from '#issuers/ca-certificate.js';
import * as der from '#pki/asn1/der.js';
import { exportPrivateKey, generatePrivateKey } from '#pki/crypto/key-generation.js';
import { decodePublicKey, keyIdentifier } from '#pki/crypto/public-key.js';
import { createSigner, type Signer } from '#pki/crypto/signature.js';
import { armor } from '#pki/files/armor.js';
import { buildCertificate } from '#pki/x509/certificate-builder.js';
import { buildCrl, encodeCrlEntry } from '#pki/x509/crl-builder.js';
import { authorityKeyIdentifier, keyUsage, subjectAltName } from '#pki/x509/extension-builder.js';
import { parseGeneralName } from '#pki/x509/general-name.js';
import { parseName } from '#pki/x509/name-parser.js';
import { randomSerial } from '#pki/x509/serial.js';
import { DAY, later } from '#runtime/clock.js';
import { secondsFor } from './figures.js';
import { withInstallation } from './installation.js';

const CA_NAME = parseName('CN=Old CA,O=Example');
const P256 = der.sequence(der.oid('1.2.840.10045.2.1'), der.oid('1.2.840.10045.3.1.7'));

async function writeArchive(folder: string, signer: Signer, count: number): Promise<void> {
  const now = new Date();
  const end = later(now, 365 * DAY);
  const authority = authorityKeyIdentifier(keyIdentifier(signer.publicKey));
  const entries: Buffer[] = [];
  mkdirSync(folder);
  for (let n = 0; n < count; n++) {
    const serial = randomSerial();
    const names = subjectAltName([parseGeneralName(`device-${n}.example.com`)], false);
    const content = {
      version: 3 as const,
      subject: parseName(`CN=device-${n},OU=Plant,O=Example`),
      publicKey: decodePublicKey(der.sequence(P256, der.bitString(createECDH('prime256v1').generateKeys()))),
      notBefore: now,
      notAfter: end,
      extensions: [keyUsage(['digitalSignature']), names, authority],
    };
    const certificate = await buildCertificate(content, serial, CA_NAME, signer);
    writeFileSync(join(folder, `${n}.pem`), armor('CERTIFICATE', certificate));
    if (n % 10 === 0) entries.push(encodeCrlEntry({ serial, revokedAt: now, reason: 'superseded' }));
  }
  const crl = { issuer: CA_NAME, thisUpdate: now, nextUpdate: end, entries, extensions: [authority] };
  writeFileSync(join(folder, 'last.crl'), await buildCrl(crl, signer));
}

/** The seconds that `certs import` takes, from start to exit, while the gateway serves. */
export function importSeconds(count = 100_000): Promise<number> {
  return withInstallation(async (installation) => {
    const [archive = '', ca = ''] = ['archive', 'ca.pem'].map((name) => join(installation.folder, name));
    const key = await generatePrivateKey('P-256');
    const signer = createSigner(key);
    const root = await buildRootCertificate(CA_NAME, signer, new Date(), 3650 * DAY);
    writeFileSync(ca, armor('PRIVATE KEY', exportPrivateKey(key)) + armor('CERTIFICATE', root));
    await writeArchive(archive, signer, count);
    await installation.command('issuers', 'import', 'old', ca);

    const seconds = await secondsFor(() =>
      installation.command('certs', 'import', archive, '--profile', 'default'),
    );
    const [stored] = await installation.sql<{ all: number; revoked: number }>(
      `SELECT count(*)::int AS all, count(revoked_at)::int AS revoked FROM certificates WHERE profile = 'default'`,
    );
    if (stored?.all !== count || stored.revoked !== Math.ceil(count / 10))
      throw new Error(`The import of ${count} stored ${JSON.stringify(stored)}.`);
    return seconds;
  });
}
