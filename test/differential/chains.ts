// Chains of our own making, judged by both path validations.
import * as pkijs from 'pkijs';
import { buildCertificate } from '#pki/x509/certificate-builder.js';
import { decodeCertificate } from '#pki/x509/certificate.js';
import type { Extension } from '#pki/x509/extensions.js';
import { parseName } from '#pki/x509/name-parser.js';
import { validatePath } from '#pki/x509/path.js';
import { engine, REPEATABLE, signerFor } from './keys.js';

const now = new Date('2030-01-01');

/** Takes the extensions of each certificate, from the anchor down. One key serves them all. */
export async function judgeChain(links: Extension[][], signer = signerFor(REPEATABLE)) {
  const nameAt = (depth: number) => parseName(`CN=level ${Math.max(0, depth)}`);
  const common = { version: 3 as const, publicKey: signer.publicKey, notBefore: now, notAfter: now };
  const chain = await Promise.all(
    links.map((extensions, depth) =>
      buildCertificate({ ...common, subject: nameAt(depth), extensions }, 1n, nameAt(depth - 1), signer),
    ),
  );
  const [anchor, ...below] = chain.map(decodeCertificate);
  const ours = validatePath(below.at(-1), below, { anchor, intermediates: [], crls: [] }, now);
  const [trusted, ...certs] = chain.map((bytes) => pkijs.Certificate.fromBER(bytes));
  const validation = new pkijs.CertificateChainValidationEngine({
    trustedCerts: [trusted],
    certs,
    checkDate: now,
  });
  return { ours: ours.kind === 'valid', pkijs: (await validation.verify({}, engine)).result };
}
