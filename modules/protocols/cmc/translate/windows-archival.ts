// Windows sends a key for archival in an unsigned attribute, and signs only the hash of that.
import type { Asn1 } from '#pki/asn1/asn1.js';
import { attributeValue } from '#pki/asn1/attributes.js';
import { readContentInfo } from '#pki/cms/content-info.js';
import { openEnvelope, readEnvelopedData } from '#pki/cms/enveloped-data.js';
import type { RecipientKey } from '#pki/cms/recipients.js';
import type { CrmfKeyFindings, OwnKeys } from '#pki/crmf/possession.js';
import { readCipher } from '#pki/crypto/cipher.js';
import { digest } from '#pki/crypto/digest.js';
import { exportPrivateKey } from '#pki/crypto/key-generation.js';
import { isKeyPair } from '#pki/crypto/key-pair.js';
import type { PublicKey } from '#pki/crypto/public-key.js';
import { malformed, PkiError } from '#pki/errors.js';
import { CmcFailure } from '../answer/failure.js';
import { readKeyBlob } from '../format/windows-key-blob.js';
import { WindowsType } from '../format/windows.js';
import type { Layer } from '../verify/layer.js';

type Archival = Pick<CrmfKeyFindings, 'archival' | 'algorithms'>;

const failedCheck = (message: string): CmcFailure =>
  new CmcFailure('malformed', message, { failInfo: 'badMessageCheck' });

export const archivedKeyHashOf = ({ parsed }: Layer, id: number): Buffer | undefined =>
  attributeValue(parsed.addedAttributes.get(id) ?? [], WindowsType.archivedKeyHash)?.octets(
    'archived key hash',
  );

function decrypt(attribute: Asn1, publicKey: PublicKey, keys: readonly RecipientKey[]): Archival {
  const envelope = readEnvelopedData(readContentInfo(attribute).content);
  const privateKey = openEnvelope(envelope, keys, (blob) => {
    const pkcs8 = exportPrivateKey(readKeyBlob(blob));
    // Checked in here, or the answer would tell whether someone else's ciphertext holds a key.
    if (!isKeyPair(pkcs8, publicKey)) throw malformed('It is another key.');
    return pkcs8;
  });
  return { archival: { privateKey }, algorithms: [readCipher(envelope.algorithm).cipher.name] };
}

/** Undefined where the request hands over no key in this way. */
export async function openArchivedKey(
  layer: Layer,
  id: number,
  publicKey: PublicKey,
  ownKeys: OwnKeys,
): Promise<Archival | undefined> {
  const hash = archivedKeyHashOf(layer, id);
  const attribute = attributeValue(layer.protection.unsignedAttributes, WindowsType.archivedKey);
  if (!hash && !attribute) return undefined;
  if (!hash || !attribute || !digest('sha1', attribute.bytes).equals(hash))
    throw failedCheck('The archived key and its hash in the request do not belong together.');
  const keys = await ownKeys();
  try {
    return decrypt(attribute, publicKey, keys);
  } catch (error) {
    if (!(error instanceof PkiError) || error.fault !== 'malformed') throw error;
    throw failedCheck(
      `The key to archive must be the request's own, encrypted to /ca/ISSUER/rsa.crt. ${error.message}`,
    );
  }
}
