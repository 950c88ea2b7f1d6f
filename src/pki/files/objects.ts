// What an operator's file holds. Content decides, since endings and PEM labels mislead.
import { Asn1 } from '../asn1/asn1.js';
import { findElementEnd } from '../asn1/framing.js';
import { Tag } from '../asn1/tags.js';
import { ContentType, looksLikeContentInfo, readContentInfo } from '../cms/content-info.js';
import { looksLikePkcs10 } from '../csr/pkcs10.js';
import { malformed } from '../errors.js';
import { decodeText } from '../text.js';
import { decodeArmoredBlock, findArmoredBlocks, type ArmoredBlock } from './armor.js';
import { readObjects } from './input.js';

export interface PkiObject {
  /** A `pem-key` is OpenSSL's traditional encrypted key, whose `bytes` stay PEM. */
  readonly kind: 'certificate' | 'crl' | 'key' | 'encrypted-key' | 'pem-key' | 'pkcs12' | 'other';
  readonly bytes: Buffer;
}

const isTime = ({ tag }: Asn1): boolean => tag === Tag.utcTime || tag === Tag.generalizedTime;

function kindOf(node: Asn1): PkiObject['kind'] {
  const [first, second, third] = node.children;
  if (!first || !second || looksLikePkcs10(node)) return 'other';
  if (third?.tag === Tag.bitString) return first.children.some(isTime) ? 'crl' : 'certificate';
  if (first.tag === Tag.integer) return looksLikeContentInfo(second) ? 'pkcs12' : third ? 'key' : 'other';
  return first.tag === Tag.sequence && second.tag === Tag.octetString ? 'encrypted-key' : 'other';
}

/** A PKCS#7 file gives its certificates and CRLs (RFC 5652 §5.1). */
export function classify(bytes: Buffer): PkiObject[] {
  const node = Asn1.parse(bytes, 'content', { maxNodes: bytes.length });
  if (!looksLikeContentInfo(node)) return [{ kind: kindOf(node), bytes }];
  const { type, content } = readContentInfo(node);
  if (type !== ContentType.signedData) return [{ kind: 'other', bytes }];
  return content.children
    .filter(({ contextTag }) => contextTag === 0 || contextTag === 1)
    .flatMap(({ children }) => children.map((item) => ({ kind: kindOf(item), bytes: item.bytes })));
}

/** An editor or a mail may have indented the lines or broken them anew. */
function traditionalKey({ label, body }: ArmoredBlock): PkiObject {
  const [, cipher, rest] = /DEK-Info:\s*(\S+)(\s.*)$/s.exec(body) ?? [];
  if (!cipher || !rest) throw malformed('The encrypted key lacks its DEK-Info line.');
  const base64 = decodeArmoredBlock({ label, body: rest })
    .toString('base64')
    .replace(/.{1,64}/g, '$&\n');
  const pem = `-----BEGIN ${label}-----\nProc-Type: 4,ENCRYPTED\nDEK-Info: ${cipher}\n\n${base64}-----END ${label}-----\n`;
  return { kind: 'pem-key', bytes: Buffer.from(pem) };
}

function readBlock(block: ArmoredBlock): PkiObject[] {
  if (block.label.endsWith('PARAMETERS')) return [];
  if (block.label.endsWith('PRIVATE KEY') && block.body.includes('Proc-Type')) return [traditionalKey(block)];
  const bytes = decodeArmoredBlock(block);
  // OpenSSL appends its trust settings to such a certificate.
  return classify(block.label === 'TRUSTED CERTIFICATE' ? bytes.subarray(0, findElementEnd(bytes)) : bytes);
}

export const looksLikeDer = (file: Buffer): boolean => file[0] === Tag.sequence && (file[1] ?? 0) >= 0x80;

export function readPkiObjects(file: Buffer): PkiObject[] {
  if (file.length === 0) throw malformed('The file is empty.');
  const blocks = looksLikeDer(file) ? [] : findArmoredBlocks(decodeText(file));
  return blocks.length > 0
    ? blocks.flatMap(readBlock)
    : readObjects(file).flatMap(({ bytes }) => classify(bytes));
}
