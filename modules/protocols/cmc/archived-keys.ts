import { Injectable } from '@nestjs/common';
import { GatewayCredentials } from '../../../src/issuers/gateway-credentials.js';
import { attributeValue } from '../../../src/pki/attributes.js';
import { readCipher } from '../../../src/pki/cipher.js';
import { readContentInfo } from '../../../src/pki/cms/content-info.js';
import { openEnvelope, readEnvelopedData } from '../../../src/pki/cms/enveloped-data.js';
import { digest } from '../../../src/pki/digest.js';
import { malformed } from '../../../src/pki/errors.js';
import { exportPrivateKey } from '../../../src/pki/key-generation.js';
import { keyIdentity, publicKeyOf, type PublicKey } from '../../../src/pki/public-key.js';
import { CmcFailure } from './failure.js';
import type { RequestBody } from './format/request-body.js';
import { readKeyBlob } from './format/windows-key-blob.js';
import { WindowsType } from './format/windows.js';
import type { Layer } from './layer.js';

export interface ArchivedKey {
  /** PKCS#8 */
  readonly privateKey: Buffer;
  /** The name of the cipher that it came under. */
  readonly cipher: string;
}

/** The hash by which a Windows request commits to its encrypted key. */
export const archivedKeyHashOf = ({ agenda }: Layer, id: number): Buffer | undefined =>
  attributeValue(agenda.addedAttributes.get(id) ?? [], WindowsType.archivedKeyHash)?.octets(
    'archived key hash',
  );

/** Opens a private key that a request hands over for archival. */
@Injectable()
export class ArchivedKeys {
  constructor(private readonly credentials: GatewayCredentials) {}

  /** Windows sends it in an unsigned attribute, and signs only its hash. */
  async of(layer: Layer, body: RequestBody, publicKey: PublicKey): Promise<ArchivedKey | undefined> {
    const hash = archivedKeyHashOf(layer, body.id);
    const attribute = attributeValue(layer.protection.unsignedAttributes, WindowsType.archivedKey);
    if (!hash && !attribute) return undefined;
    if (!hash || !attribute || !digest('sha1', attribute.bytes).equals(hash))
      throw new CmcFailure(
        'malformed',
        'The archived key and its hash in the request do not belong together.',
        {
          failInfo: 'badMessageCheck',
        },
      );
    const envelope = readEnvelopedData(readContentInfo(attribute).content);
    const privateKey = openEnvelope(envelope, await this.credentials.decryptionKeys(), (blob) => {
      const key = readKeyBlob(blob);
      // Checked in here, or the answer would tell whether someone else's ciphertext holds a key.
      if (!keyIdentity(publicKeyOf(key)).equals(keyIdentity(publicKey)))
        throw malformed('It is another key.');
      return exportPrivateKey(key);
    });
    return { privateKey, cipher: readCipher(envelope.algorithm).cipher.name };
  }
}
