// Writes the messages of RFC 1424 §3.
import type { Signer } from '#pki/crypto/signature.js';
import { unsupportedAlgorithm } from '#pki/errors.js';
import { buildCertificate } from '#pki/x509/certificate-builder.js';
import type { Name } from '#pki/x509/name.js';
import { base64Lines, encapsulate, foldedField, stuff } from './encapsulation.js';
import type { SignedMessage, SignedType } from './message.js';
import { canonicalText, micNameOf } from './mic.js';

export interface SignedContent extends Pick<SignedMessage, 'processType' | 'contentDomain' | 'mic'> {
  /** The originator's first, then its path. */
  readonly certificates: readonly Buffer[];
  /** In canonical form. */
  readonly text: Buffer;
}

export interface CrlWithPath {
  readonly crl: Buffer;
  /** The certificate of the CRL's issuer first. */
  readonly certificates: readonly Buffer[];
}

const certificateFields = (certificates: readonly Buffer[]): string[] =>
  certificates.flatMap((certificate, index) =>
    foldedField(index === 0 ? 'Originator-Certificate:' : 'Issuer-Certificate:', certificate),
  );

/** §3.1, §3.2 */
export function encodeSignedMessage(content: SignedContent, lineEnd = '\n'): Buffer {
  const { processType, contentDomain, certificates, mic, text } = content;
  const textLines =
    processType === '4,MIC-CLEAR'
      ? text.toString('latin1').split('\r\n').slice(0, -1).map(stuff)
      : base64Lines(text);
  const header = [
    `Proc-Type: ${processType}`,
    ...(contentDomain === undefined ? [] : [`Content-Domain: ${contentDomain}`]),
    ...certificateFields(certificates),
    ...foldedField(`MIC-Info: ${mic.algorithms.join()},`, mic.signature),
  ];
  return encapsulate([...header, '', ...textLines], lineEnd);
}

/** §3.3, §3.6 */
export function encodeCrlMessage(crls: readonly CrlWithPath[], lineEnd = '\n'): Buffer {
  const fields = crls.flatMap(({ crl, certificates }) => [
    ...foldedField('CRL:', crl),
    ...certificateFields(certificates),
  ]);
  return encapsulate(['Proc-Type: 4,CRL', ...fields], lineEnd);
}

export interface PemRequestOptions {
  readonly subject: Name;
  /** RSA with MD2, MD5, SHA-1 or RIPEMD-160. */
  readonly signer: Signer;
  readonly processType?: SignedType;
  readonly text?: string;
}

/** A certification request, with the serial number and validity that §3.1 suggests. */
export async function buildPemRequest({
  subject,
  signer,
  processType = '4,MIC-ONLY',
  text: words = 'This is a certification request.',
}: PemRequestOptions): Promise<Buffer> {
  const { publicKey, algorithm } = signer;
  if (algorithm.scheme !== 'rsa') throw unsupportedAlgorithm('A privacy-enhanced message needs an RSA key.');
  const algorithms = [micNameOf(algorithm.digest), 'RSA'];
  const validity = { notBefore: new Date(0), notAfter: new Date(0) };
  const content = { version: 1, subject, publicKey, ...validity, extensions: [] } as const;
  const text = Buffer.from(canonicalText(words.split(/\r\n?|\n/)));
  return encodeSignedMessage({
    processType,
    contentDomain: 'RFC822',
    certificates: [await buildCertificate(content, 0n, subject, signer)],
    mic: { algorithms, signature: await signer.sign(text) },
    text,
  });
}
