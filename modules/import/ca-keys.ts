import { randomBytes, type KeyObject } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { databaseKeyStore } from '#issuers/issuers.js';
import { HsmKeyStore, materialOf, type KeyLocation } from '#modules/hsm/index.js';
import type { DigestName } from '#pki/crypto/digest.js';
import {
  exportPrivateKey,
  generatePrivateKey,
  importPrivateKey,
  type KeySpec,
} from '#pki/crypto/key-generation.js';
import type { PublicKey } from '#pki/crypto/public-key.js';
import { createSigner, digestFor, verifySignature, type Signer } from '#pki/crypto/signature.js';
import { unpack } from '#store/codec.js';

/** A private key in the form in which an issuer stores it. */
export interface StoredKey {
  readonly store: string;
  readonly material: Buffer;
}

export interface KeyOptions {
  readonly key?: KeySpec;
  readonly digest?: DigestName;
  readonly hsm?: KeyLocation;
}

export const inDatabase = (key: KeyObject): StoredKey => ({
  store: databaseKeyStore.name,
  material: exportPrivateKey(key),
});

/** Handles a private key that no issuer has yet, whether in the database or in an HSM. */
@Injectable()
export class CaKeys {
  constructor(private readonly hsm: HsmKeyStore) {}

  inHsm(location: KeyLocation): StoredKey {
    return { store: this.hsm.name, material: materialOf(location) };
  }

  /** Undefined for a key that is not in an HSM. */
  locationOf({ store, material }: StoredKey): KeyLocation | undefined {
    return store === this.hsm.name ? (unpack(material) as KeyLocation) : undefined;
  }

  /** A new key. In an HSM it is the key that is there, unless a type is asked for. */
  async create({ key: spec, digest, hsm }: KeyOptions): Promise<{ key: StoredKey; signer: Signer }> {
    if (!hsm) {
      const privateKey = await generatePrivateKey(spec ?? 'P-256');
      return { key: inDatabase(privateKey), signer: createSigner(privateKey, digest) };
    }
    const key = this.inHsm(hsm);
    const publicKey = await this.hsm.publicKey(key.material, spec);
    return { key, signer: this.hsm.open(key.material, publicKey, digest ?? digestFor(publicKey)) };
  }

  /** Tells by a signature, since the public half in a key file proves nothing about the private one. */
  async matches({ store, material }: StoredKey, publicKey: PublicKey): Promise<boolean> {
    if (store === this.hsm.name) return this.hsm.holds(material, publicKey);
    const signer = createSigner(importPrivateKey(material));
    const data = randomBytes(32);
    return verifySignature(signer.algorithm, publicKey, data, await signer.sign(data));
  }
}
