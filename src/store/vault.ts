import { createCipheriv, createDecipheriv, createHmac, hkdfSync, randomBytes } from 'node:crypto';
import { pack, unpack } from './codec.js';

const FORMAT = 1;
const SALT_BYTES = 16;
const TAG_BYTES = 16;
/** Constant, because every record has a key of its own. */
const NONCE = Buffer.alloc(12);

/** Everything that rests on the master key: encryption at rest, and keys for MACs. */
export class Vault {
  private readonly keys = new Map<string, Buffer>();

  constructor(private readonly masterKey: string) {}

  /** A 32-byte key for one purpose, the same on every instance. */
  key(purpose: string): Buffer {
    const key =
      this.keys.get(purpose) ?? Buffer.from(hkdfSync('sha256', this.masterKey, 'enrollgate', purpose, 32));
    this.keys.set(purpose, key);
    return key;
  }

  mac(purpose: string, data: Buffer | string): Buffer {
    return createHmac('sha256', this.key(purpose)).update(data).digest();
  }

  /** AES-256-GCM. `place` names the row and column, so that a sealed value opens nowhere else. */
  seal(place: string, plain: Buffer): Buffer {
    const salt = randomBytes(SALT_BYTES);
    const cipher = createCipheriv('aes-256-gcm', this.mac('seal', salt), NONCE).setAAD(Buffer.from(place));
    return Buffer.concat([
      Buffer.of(FORMAT),
      salt,
      cipher.update(plain),
      cipher.final(),
      cipher.getAuthTag(),
    ]);
  }

  open(place: string, sealed: Buffer): Buffer {
    try {
      if (sealed[0] !== FORMAT) throw new Error('unknown format');
      const key = this.mac('seal', sealed.subarray(1, 1 + SALT_BYTES));
      const decipher = createDecipheriv('aes-256-gcm', key, NONCE, { authTagLength: TAG_BYTES });
      decipher.setAAD(Buffer.from(place)).setAuthTag(sealed.subarray(-TAG_BYTES));
      return Buffer.concat([decipher.update(sealed.subarray(1 + SALT_BYTES, -TAG_BYTES)), decipher.final()]);
    } catch (error) {
      throw new Error(`The sealed value of ${place} does not open: it was changed or moved.`, {
        cause: error,
      });
    }
  }

  sealValue(place: string, value: unknown): Buffer {
    return this.seal(place, pack(value));
  }

  openValue(place: string, sealed: Buffer): unknown {
    return unpack(this.open(place, sealed));
  }
}
