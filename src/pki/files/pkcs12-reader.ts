// RFC 7292. pkijs checks the MAC and undoes PBES2; the bags are read here, so that certificates keep their bytes.
import { EncryptedContentInfo, PFX } from 'pkijs';
import { readAlgorithm } from '../asn1/algorithm-identifier.js';
import { Asn1 } from '../asn1/asn1.js';
import { ContentType, readContentInfo } from '../cms/content-info.js';
import { malformed, PkiError, unsupportedAlgorithm } from '../errors.js';
import { classify, type PkiObject } from './objects.js';
import { decryptWithPkcs12Scheme } from './pkcs12-ciphers.js';
import { BagType, bytesOf, engine } from './pkcs12-common.js';

const ENCRYPTED_DATA = '1.2.840.113549.1.7.6';
const PBES2 = '1.2.840.113549.1.5.13';

/** §4.2 */
function readBags(safeContents: Asn1): PkiObject[] {
  return safeContents.items('list of bags').flatMap((bag) => {
    const { type, content } = readContentInfo(bag);
    if (type === BagType.key || type === BagType.shroudedKey) return classify(content.bytes);
    if (type === BagType.certificate || type === BagType.crl)
      return classify(readContentInfo(content).content.octets('content of a bag'));
    return type === BagType.safeContents ? readBags(content) : [];
  });
}

/** RFC 5652 §8 */
function decrypt(encryptedData: Asn1, password: string): Promise<Buffer> {
  const outer = encryptedData.fields('EncryptedData');
  outer.next('version');
  const info = outer.next('content');
  const fields = info.fields('encrypted content');
  fields.next('content type');
  const algorithm = readAlgorithm(fields.next('algorithm'));
  if (algorithm.oid !== PBES2)
    return decryptWithPkcs12Scheme(algorithm, password, fields.next('content').octets('encrypted content'));
  const encryptedContentInfo = EncryptedContentInfo.fromBER(bytesOf(info.bytes));
  return engine
    .decryptEncryptedContentInfo({ encryptedContentInfo, password: bytesOf(password) })
    .then((plain) => Buffer.from(plain));
}

async function readSafe(safe: Asn1, password: string): Promise<PkiObject[]> {
  const { type, content } = readContentInfo(safe);
  if (type !== ContentType.data && type !== ENCRYPTED_DATA)
    throw unsupportedAlgorithm('Only PKCS#12 files that are protected by a password are supported.');
  const plain = type === ENCRYPTED_DATA ? await decrypt(content, password) : content.octets('safe');
  return readBags(Asn1.parse(plain, 'content of the PKCS#12 file'));
}

/** Undefined where the password is wrong. An encrypted key is returned as it is. */
export async function readPkcs12(file: Buffer, password: string): Promise<PkiObject[] | undefined> {
  const fields = Asn1.parse(file, 'PKCS#12 file').fields('PKCS#12 file');
  fields.next('version');
  const safes = readContentInfo(fields.next('content')).content.octets('content of the PKCS#12 file');
  const checkIntegrity = fields.optional() !== undefined;
  try {
    await PFX.fromBER(bytesOf(file)).parseInternalValues(
      { password: bytesOf(password), checkIntegrity },
      engine,
    );
    const objects: PkiObject[] = [];
    for (const safe of Asn1.parse(safes, 'PKCS#12 file').items('list of safes'))
      objects.push(...(await readSafe(safe, password)));
    return objects;
  } catch (error) {
    if (error instanceof PkiError) throw error;
    if (/Integrity .* is broken|bad decrypt/.test(error instanceof Error ? error.message : String(error)))
      return undefined;
    throw malformed(
      `The PKCS#12 file cannot be read (${error instanceof Error ? error.message : String(error)}). Export it again with AES.`,
    );
  }
}
