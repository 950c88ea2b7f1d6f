// MD2 (RFC 1319). PEM clients sign with it, and neither OpenSSL 3 nor WebCrypto offers it.

const BLOCK = 16;

/** The permutation that RFC 1319 builds from the digits of pi. */
const PERMUTATION = Buffer.from(
  '292e43c9a2d87c013d3654a1ecf0061362a705f3c0c7738c98932bd9bc4c82ca' +
    '1e9b573cfdd4e01667426f188a17e512be4ec4d6da9ede49a0fbf58ebb2fee7a' +
    'a968799115b2073f94c210890b225f21807f5d9a5a903227353ecce7bff79703' +
    'ff1930b348a5b5d1d75e922aac56aac64fb838d296a47db676fc6be29c7404f1' +
    '459d705964718720865bcf65e62da8021b6025adaeb0b9f61c46616934407e0f' +
    '5547a323dd51af3ac35cf9cebac5ea262c530d6e85288409d3dfcdf441814d52' +
    '6adc37c86cc1abfa24e17b080cbdb14a7888958be363e86de9cbd5fe3b001d39' +
    'f2efb70e6658d0e4a67772f8eb754b0a314450b48fed1f1adb998d339f118314',
  'hex',
);

const substitute = (byte: number): number => PERMUTATION[byte] ?? 0;

/** §3.2, with the erratum that the checksum byte is combined with its old value, not replaced. */
function checksumOf(padded: Buffer): Buffer {
  const checksum = Buffer.alloc(BLOCK);
  let last = 0;
  padded.forEach((byte, index) => {
    last = (checksum[index % BLOCK] ?? 0) ^ substitute(byte ^ last);
    checksum[index % BLOCK] = last;
  });
  return checksum;
}

export function md2(data: Buffer): Buffer {
  const missing = BLOCK - (data.length % BLOCK);
  const padded = Buffer.concat([data, Buffer.alloc(missing, missing)]);
  const message = Buffer.concat([padded, checksumOf(padded)]);
  const state = Buffer.alloc(3 * BLOCK);
  for (let offset = 0; offset < message.length; offset += BLOCK) {
    message.copy(state, BLOCK, offset, offset + BLOCK);
    for (let i = 0; i < BLOCK; i++) state[2 * BLOCK + i] = (state[i] ?? 0) ^ (state[BLOCK + i] ?? 0);
    for (let round = 0, carry = 0; round < 18; carry = (carry + round++) % 256) {
      for (let i = 0; i < state.length; i++) state[i] = carry = (state[i] ?? 0) ^ substitute(carry);
    }
  }
  return state.subarray(0, BLOCK);
}
