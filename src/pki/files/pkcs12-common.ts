// What reading and writing PKCS#12 (RFC 7292) have in common.
import { Crypto } from '@peculiar/webcrypto';
import { CryptoEngine } from 'pkijs';

/** §4.2 */
export const BagType = {
  key: '1.2.840.113549.1.12.10.1.1',
  shroudedKey: '1.2.840.113549.1.12.10.1.2',
  certificate: '1.2.840.113549.1.12.10.1.3',
  crl: '1.2.840.113549.1.12.10.1.4',
  safeContents: '1.2.840.113549.1.12.10.1.6',
} as const;

export const engine = new CryptoEngine({ name: 'peculiar', crypto: new Crypto() });

/** pkijs takes a whole ArrayBuffer, and a Buffer may share its own with others. */
export const bytesOf = (content: string | Buffer): ArrayBuffer =>
  Uint8Array.from(Buffer.from(content)).buffer;
