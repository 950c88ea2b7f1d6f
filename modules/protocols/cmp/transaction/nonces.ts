import { createCipheriv, createDecipheriv, type Cipher, type Decipher } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { secretsEqual } from '#pki/crypto/digest.js';
import { publicRandomBytes } from '#pki/crypto/random.js';
import { Clock } from '#runtime/clock.js';
import { Vault } from '#store/vault.js';

const NONCE_BYTES = 16;
const TIME_BYTES = 6;
const TIE_BYTES = 6;

/**
 * A senderNonce is one AES block of the time, a tie to the transaction, and random bytes. To others it is
 * 128 random bits (RFC 4210 §5.1.1); any instance can check it as a recipNonce without having stored it,
 * and a client that lost an answer and asked again may use either answer's nonce.
 */
@Injectable()
export class Nonces {
  /** ECB keeps no state between blocks, so one of each serves every nonce. */
  private readonly cipher: Cipher;
  private readonly decipher: Decipher;

  constructor(
    vault: Vault,
    private readonly clock: Clock,
  ) {
    const key = vault.key('cmp nonce');
    this.cipher = createCipheriv('aes-256-ecb', key, null).setAutoPadding(false);
    this.decipher = createDecipheriv('aes-256-ecb', key, null).setAutoPadding(false);
  }

  /** `opening` is the hash of the transaction's first message. Without it the nonce leads nowhere. */
  create(opening: Buffer | undefined): Buffer {
    const block = publicRandomBytes(NONCE_BYTES);
    if (!opening) return block;
    block.writeUIntBE(this.clock.now().getTime(), 0, TIME_BYTES);
    opening.copy(block, TIME_BYTES, 0, TIE_BYTES);
    return this.cipher.update(block);
  }

  /** When the nonce was sent in this transaction; undefined if it never was. */
  sentAt(nonce: Buffer | undefined, opening: Buffer): Date | undefined {
    if (nonce?.length !== NONCE_BYTES) return undefined;
    const block = this.decipher.update(nonce);
    const isOurs = secretsEqual(
      block.subarray(TIME_BYTES, TIME_BYTES + TIE_BYTES),
      opening.subarray(0, TIE_BYTES),
    );
    return isOurs ? new Date(block.readUIntBE(0, TIME_BYTES)) : undefined;
  }
}
