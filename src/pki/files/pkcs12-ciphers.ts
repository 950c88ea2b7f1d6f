// The ciphers of RFC 7292 Appendix C, which Windows and OpenSSL before version 3 use. pkijs has none of them.
import { spawnSync } from 'node:child_process';
import { createDecipheriv } from 'node:crypto';
import type { AlgorithmIdentifier } from '../asn1/algorithm-identifier.js';
import { iteratedHash } from '../crypto/iterated-hash.js';
import { unsupportedAlgorithm } from '../errors.js';

const SCHEMES: Partial<Record<string, { cipher: string; keyBytes: number }>> = {
  '1.2.840.113549.1.12.1.3': { cipher: 'des-ede3-cbc', keyBytes: 24 },
  '1.2.840.113549.1.12.1.4': { cipher: 'des-ede-cbc', keyBytes: 16 },
  '1.2.840.113549.1.12.1.5': { cipher: 'rc2-cbc', keyBytes: 16 },
  '1.2.840.113549.1.12.1.6': { cipher: 'rc2-40-cbc', keyBytes: 5 },
};

const SHA1_BLOCK = 64;
const IV_BYTES = 8;
const Purpose = { key: 1, iv: 2 } as const;

const toBlocks = (bytes: Buffer): Buffer =>
  bytes.length === 0 ? bytes : Buffer.alloc(Math.ceil(bytes.length / SHA1_BLOCK) * SHA1_BLOCK, bytes);

/** Adds `addend` and 1 to every block of `state`, each as a big-endian number. */
function addToBlocks(state: Buffer, addend: Buffer): void {
  for (let start = 0; start < state.length; start += SHA1_BLOCK) {
    for (let index = SHA1_BLOCK - 1, carry = 1; index >= 0; index--, carry >>= 8) {
      carry += state.readUInt8(start + index) + addend.readUInt8(index);
      state[start + index] = carry & 0xff;
    }
  }
}

/** Appendix B.2, over the password as a BMPString with a closing zero (B.1). */
async function derive(
  purpose: number,
  length: number,
  { password, salt, iterations }: { password: string; salt: Buffer; iterations: number },
): Promise<Buffer> {
  const state = Buffer.concat([salt, Buffer.from(`${password}\0`, 'utf16le').swap16()].map(toBlocks));
  let output = Buffer.of();
  while (output.length < length) {
    const input = Buffer.concat([Buffer.alloc(SHA1_BLOCK, purpose), state]);
    const piece = await iteratedHash('sha1', input, iterations);
    output = Buffer.concat([output, piece]);
    addToBlocks(state, toBlocks(piece));
  }
  return output.subarray(0, length);
}

const RC2_PROGRAM = `
  const [cipher, keyBytes] = process.argv.slice(1);
  const input = require('node:fs').readFileSync(0);
  const decipher = require('node:crypto').createDecipheriv(
    cipher, input.subarray(${IV_BYTES}, ${IV_BYTES} + +keyBytes), input.subarray(0, ${IV_BYTES}));
  process.stdout.write(Buffer.concat([decipher.update(input.subarray(${IV_BYTES} + +keyBytes)), decipher.final()]));`;

/** Node has RC2 only behind a flag at start-up, which the gateway itself should not run with. */
function decryptRc2(cipher: string, key: Buffer, iv: Buffer, data: Buffer): Buffer {
  const { status, stdout, stderr } = spawnSync(
    process.execPath,
    ['--openssl-legacy-provider', '--input-type=commonjs', '-e', RC2_PROGRAM, cipher, String(key.length)],
    { input: Buffer.concat([iv, key, data]), maxBuffer: Infinity },
  );
  if (status === 0) return stdout;
  if (String(stderr).includes('bad decrypt')) throw new Error('bad decrypt');
  throw unsupportedAlgorithm('The file uses RC2, which this build of Node lacks. Export it again with AES.');
}

export async function decryptWithPkcs12Scheme(
  { oid, parameters }: AlgorithmIdentifier,
  password: string,
  data: Buffer,
): Promise<Buffer> {
  const scheme = SCHEMES[oid];
  if (!scheme || !parameters)
    throw unsupportedAlgorithm(`The encryption ${oid} is not supported. Export the file again with AES.`);
  const fields = parameters.fields('encryption parameters');
  const salt = fields.next('salt').octets('salt');
  const source = { password, salt, iterations: fields.next('iterations').number('iteration count') };
  const key = await derive(Purpose.key, scheme.keyBytes, source);
  const iv = await derive(Purpose.iv, IV_BYTES, source);
  if (scheme.cipher.startsWith('rc2')) return decryptRc2(scheme.cipher, key, iv, data);
  const decipher = createDecipheriv(scheme.cipher, key, iv);
  return Buffer.concat([decipher.update(data), decipher.final()]);
}
