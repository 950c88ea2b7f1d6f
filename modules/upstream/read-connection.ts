// From the options of `issuers add-upstream` to a connection, with an error for each way to get them wrong.
import type { KeyObject } from 'node:crypto';
import { chainAsPem } from '#issuers/issuer-view.js';
import { exportPrivateKey } from '#pki/crypto/key-generation.js';
import { publicKeyOf, sameKey } from '#pki/crypto/public-key.js';
import { createSigner } from '#pki/crypto/signature.js';
import { attempt } from '#pki/errors.js';
import type { Certificate } from '#pki/x509/certificate.js';
import { OperatorError } from '#runtime/operator-error.js';
import { readCertificates, readPrivateKey } from '#runtime/read-pki-files.js';
import type { Connection } from './connection.js';

export interface ConnectionOptions {
  readonly url: string;
  readonly trust: string;
  readonly ref?: string;
  readonly secret?: string;
  readonly cert?: string;
  readonly key?: string;
  readonly tlsCert?: string;
  readonly tlsKey?: string;
  readonly tlsTrust?: string;
  readonly proxy?: string;
  readonly believeRefusals?: boolean;
}

/** The key's own certificate comes first, wherever the file has it. */
async function readIdentity(
  [certificatePath, keyPath]: [string, string],
  now: Date,
): Promise<{ chain: Certificate[]; key: KeyObject }> {
  const certificates = await readCertificates(certificatePath);
  const key = await readPrivateKey(keyPath);
  const own = certificates.find(({ publicKey }) => sameKey(publicKey, publicKeyOf(key)));
  if (!own)
    throw new OperatorError(`The key in ${keyPath} does not belong to a certificate in ${certificatePath}.`);
  if (own.notAfter < now) throw new OperatorError(`The certificate in ${certificatePath} has expired.`);
  if (!attempt(() => createSigner(key)))
    throw new OperatorError(`The key in ${keyPath} must be RSA, ECDSA or EdDSA.`);
  return { chain: [own, ...certificates.filter((other) => other !== own)], key };
}

function pair(
  first: string | undefined,
  second: string | undefined,
  flags: string,
): [string, string] | undefined {
  if (first === undefined && second === undefined) return undefined;
  if (!first || !second) throw new OperatorError(`${flags} go together, and neither can be empty.`);
  return [first, second];
}

/** The error does not repeat the text, which may hold a password. */
function readProxy(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url?.protocol === 'http:' && url.pathname + url.search + url.hash === '/') return url.href;
  throw new OperatorError(
    '--proxy must be http://HOST:PORT or http://USER:PASSWORD@HOST:PORT, with any of / ? # % in the password percent-encoded.',
  );
}

export async function readConnection(options: ConnectionOptions, now: Date): Promise<Connection> {
  const url = URL.canParse(options.url) ? new URL(options.url) : undefined;
  if (!url || !['http:', 'https:'].includes(url.protocol))
    throw new OperatorError('--url must start with http:// or https://.');
  const mac = pair(options.ref, options.secret, '--ref and --secret');
  const raFiles = pair(options.cert, options.key, '--cert and --key');
  const tlsFiles = pair(options.tlsCert, options.tlsKey, '--tls-cert and --tls-key');
  if (!mac && !raFiles) throw new OperatorError('Give --ref and --secret, or --cert and --key.');
  if (tlsFiles && url.protocol !== 'https:') throw new OperatorError('--tls-cert needs an https:// URL.');
  if (options.believeRefusals && url.protocol !== 'https:')
    throw new OperatorError(
      '--believe-refusals needs an https:// URL, since only TLS shows whose refusal it is.',
    );

  const ra = raFiles && (await readIdentity(raFiles, now));
  const tls = tlsFiles && (await readIdentity(tlsFiles, now));
  const tlsTrusted = options.tlsTrust === undefined ? undefined : await readCertificates(options.tlsTrust);
  return {
    url: url.href,
    trusted: (await readCertificates(options.trust)).map(({ der }) => der),
    mac: mac && { reference: mac[0], secret: Buffer.from(mac[1]) },
    ra: ra && { chain: ra.chain.map(({ der }) => der), privateKey: exportPrivateKey(ra.key) },
    tlsIdentity: tls && {
      cert: chainAsPem(tls),
      key: tls.key.export({ type: 'pkcs8', format: 'pem' }).toString(),
    },
    tlsTrusted: tlsTrusted?.map(({ der }) => der),
    proxy: options.proxy === undefined ? undefined : readProxy(options.proxy),
    believesRefusals: options.believeRefusals,
  };
}
