import { randomBytes } from 'node:crypto';
import { Injectable, type OnModuleDestroy } from '@nestjs/common';
import type { KeyStore } from '#issuers/issuer.js';
import { Issuers } from '#issuers/issuers.js';
import * as der from '#pki/asn1/der.js';
import { digest, type DigestName } from '#pki/crypto/digest.js';
import type { KeySpec } from '#pki/crypto/key-generation.js';
import { decodePublicKey, type PublicKey } from '#pki/crypto/public-key.js';
import { encodeSignatureAlgorithm, type SignatureAlgorithm } from '#pki/crypto/signature-algorithm.js';
import { encodeDigestInfo, verifySignature, type Signer } from '#pki/crypto/signature.js';
import { Log } from '#runtime/log.js';
import { pack, unpack } from '#store/codec.js';
import type { KeyLocation } from './key-location.js';
import { TokenKey } from './token-key.js';
import { unsignedInteger } from './token.js';

/** The data is hashed here, so that a large CRL need not travel to the token. */
async function sign(key: TokenKey, algorithm: SignatureAlgorithm, data: Buffer): Promise<Buffer> {
  if (algorithm.scheme === 'rsa')
    return key.run({ kind: 'sign', type: 'rsa', input: encodeDigestInfo(algorithm.digest, data) });
  // PKCS#11 gives r and s side by side; X.509 wants them in a SEQUENCE (RFC 3279 §2.2.3).
  const pair = await key.run({ kind: 'sign', type: 'ec', input: digest(algorithm.digest, data) });
  const half = pair.length / 2;
  return der.sequence(unsignedInteger(pair.subarray(0, half)), unsignedInteger(pair.subarray(half)));
}

export const materialOf = (location: KeyLocation): Buffer => pack(location);

/** Keys in PKCS#11 tokens. The material is a KeyLocation. */
@Injectable()
export class HsmKeyStore implements KeyStore, OnModuleDestroy {
  readonly name = 'hsm';
  /** By material, so that a session outlives changes to the catalog. */
  private readonly keys = new Map<string, TokenKey>();

  constructor(
    issuers: Issuers,
    private readonly log: Log,
  ) {
    issuers.addKeyStore(this);
  }

  open(material: Buffer, publicKey: PublicKey, digestName: DigestName): Signer {
    const key = this.keyAt(material);
    const algorithm = { scheme: publicKey.type, digest: digestName };
    return {
      publicKey,
      algorithm,
      algorithmDer: encodeSignatureAlgorithm(algorithm),
      sign: async (data) => {
        const signature = await sign(key, algorithm, data);
        // A label can come to name another key, and a faulty RSA signature can give the key away.
        if (verifySignature(algorithm, publicKey, data, signature)) return signature;
        key.close();
        throw key.unavailable("its signature does not verify under the CA's certificate");
      },
    };
  }

  /** Tells by a signature, since a token need not hold the public key. */
  async holds(material: Buffer, publicKey: PublicKey): Promise<boolean> {
    const key = this.keyAt(material);
    if ((await key.run({ kind: 'key-type' })).toString() !== publicKey.type) return false;
    const algorithm = { scheme: publicKey.type, digest: 'sha256' as const };
    const data = randomBytes(32);
    return verifySignature(algorithm, publicKey, data, await sign(key, algorithm, data));
  }

  /** Of the key that is there, or of a new one if its type is given. */
  async publicKey(material: Buffer, generate?: KeySpec): Promise<PublicKey> {
    const key = this.keyAt(material);
    return decodePublicKey(
      await key.run(generate ? { kind: 'generate', spec: generate } : { kind: 'public-key' }),
    );
  }

  onModuleDestroy(): void {
    for (const key of this.keys.values()) key.close();
  }

  private keyAt(material: Buffer): TokenKey {
    const key = this.keys.get(material.toString()) ?? new TokenKey(unpack(material) as KeyLocation, this.log);
    this.keys.set(material.toString(), key);
    return key;
  }
}
