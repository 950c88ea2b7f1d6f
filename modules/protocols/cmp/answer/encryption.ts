import { Injectable } from '@nestjs/common';
import type { Issued } from '#enrollment/model.js';
import type { Responder } from '#issuers/issuer.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { ContentType, readContentInfo } from '#pki/cms/content-info.js';
import { buildEnvelopedData } from '#pki/cms/enveloped-data.js';
import type { Recipient } from '#pki/cms/recipients.js';
import { buildSignedData } from '#pki/cms/signed-data-builder.js';
import { encodeEncryptedValue } from '#pki/crmf/encryption.js';
import { CIPHERS, generateCipherKey, type Cipher } from '#pki/crypto/cipher.js';
import { decodePublicKey, keyIdentifier, type PublicKey } from '#pki/crypto/public-key.js';
import { Vault } from '#store/vault.js';
import type { Version } from '../format/versions.js';
import type { VerifiedMessage } from '../process/exchange.js';
import type { Delivery } from '../transaction/parts.js';

/** RFC 5958 §2 */
const ASYMMETRIC_KEY_PACKAGE = '2.16.840.1.101.2.1.2.78.5';

export const cipherOf = ({ cipher = 'aes256' }: Delivery): Cipher => CIPHERS[cipher];
export const storedKey = (base64: string): PublicKey => decodePublicKey(Buffer.from(base64, 'base64'));

/** EncryptedValue defines no way to agree on a key, so any key but RSA gets EnvelopedData in every version. */
export const getsEnvelope = (key: PublicKey, version: Version): boolean =>
  version.usesEnvelopedData || key.type !== 'rsa';

const recipientFor = (publicKey: PublicKey): Recipient => ({
  publicKey,
  identifier: keyIdentifier(publicKey),
});

/** RFC 9810 §5.2.2: the key is signed by whoever generated it. */
async function signedKeyPackage(
  privateKey: Buffer,
  { signer, certificate, chain }: Responder,
): Promise<Buffer> {
  const signed = await buildSignedData(
    ASYMMETRIC_KEY_PACKAGE,
    der.sequence(privateKey),
    { signer, identifier: certificate },
    { certificates: chain.map((member) => member.der) },
  );
  return readContentInfo(Asn1.parse(signed, 'key package')).content.bytes;
}

/** Encrypts certificates and private keys for a client, each as an EncryptedKey (RFC 4210 §5.2.2). */
@Injectable()
export class Encryption {
  constructor(private readonly vault: Vault) {}

  /** Derived, so that any instance can check a confirmation that is MACed with it. */
  sessionKey(requestId: string, delivery: Delivery): Buffer {
    return generateCipherKey(cipherOf(delivery), this.vault.mac('cmp session key', requestId));
  }

  async certificate(issued: Issued, to: PublicKey, delivery: Delivery, version: Version): Promise<Buffer> {
    const cipher = cipherOf(delivery);
    const key = version.confirmsByProtection
      ? this.sessionKey(issued.requestId, delivery)
      : generateCipherKey(cipher);
    return getsEnvelope(to, version)
      ? der.implicit(
          0,
          await buildEnvelopedData(ContentType.data, issued.certificate, recipientFor(to), cipher, key),
        )
      : encodeEncryptedValue(issued.certificate, to, { cipher, key });
  }

  async privateKey(
    privateKey: Buffer,
    delivery: Delivery,
    { dialect, sender }: VerifiedMessage,
    responder: Responder,
  ): Promise<Buffer> {
    const cipher = cipherOf(delivery);
    const to = delivery.privateKeyTo === undefined ? undefined : storedKey(delivery.privateKeyTo);
    if (to && !getsEnvelope(to, dialect)) {
      const algorithm = Asn1.parse(privateKey, 'private key').children[1]?.bytes;
      return encodeEncryptedValue(privateKey, to, { cipher, key: generateCipherKey(cipher) }, algorithm);
    }
    const password = sender.mac?.secret;
    const recipient = to ? recipientFor(to) : password && { password };
    if (!recipient) throw new Error('There is nothing to encrypt the private key with.');
    const content = await signedKeyPackage(privateKey, responder);
    return der.implicit(0, await buildEnvelopedData(ContentType.signedData, content, recipient, cipher));
  }
}
