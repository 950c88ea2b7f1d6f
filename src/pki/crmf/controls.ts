// The values of CRMF's controls and regInfo (RFC 4211 §6 and §7).
import { Asn1 } from '../asn1/asn1.js';
import { Tag } from '../asn1/tags.js';
import { readPublicKey, type PublicKey } from '../crypto/public-key.js';
import { attempt, malformed, unsupportedAlgorithm } from '../errors.js';
import { controlValue, CrmfControl, type CertReqMsg } from './crmf.js';
import { readEncryptedKey, type Encrypted } from './encryption.js';

/** §6.3. Where to publish is the operator's choice, so pubInfos are passed over. */
export function wantsPublication({ controls }: CertReqMsg): boolean {
  const info = controlValue(controls, CrmfControl.pkiPublicationInfo);
  const action = info?.fields('PKIPublicationInfo').next('action').number('publication action') ?? 1;
  if (action !== 0 && action !== 1) throw malformed(`${action} is not an action of pkiPublicationInfo.`);
  return action === 1;
}

/** §6.4: the key to archive, `generated` for the one that the CA is to make, or undefined for no archival. */
export function archiveOptionsOf({ controls }: CertReqMsg): Encrypted | 'generated' | undefined {
  const options = controlValue(controls, CrmfControl.pkiArchiveOptions);
  if (!options) return undefined;
  if (options.contextTag === 0) return readEncryptedKey(options.inner('encryptedPrivKey'));
  if (options.contextTag === 1)
    throw unsupportedAlgorithm('keyGenParameters has no defined syntax. Send the encrypted private key.');
  if (options.contextTag !== 2) throw malformed('pkiArchiveOptions has an unknown form.');
  return (options.children[0] ?? options).boolean('archiveRemGenPrivKey') ? 'generated' : undefined;
}

/** §6.6 */
export function protocolEncryptionKeyOf({ controls }: CertReqMsg): PublicKey | undefined {
  const key = controlValue(controls, CrmfControl.protocolEncrKey);
  return key && readPublicKey(key);
}

/** `%` both ends a pair and begins an escape. It ends a pair where a name and `?`, or nothing, follows. */
const END_OF_PAIR = /%(?=[^%?]+\?|$)/;

const unescape = (text: string): string =>
  text.replace(/%%|(?:%[0-9a-f]{2})+/gi, (escape) =>
    escape === '%%' ? '%' : Buffer.from(escape.replaceAll('%', ''), 'hex').toString(),
  );

/** RFC 2511 Appendix B puts the text in an OCTET STRING, bare or as a UTF8String; RFC 4211 in a UTF8String. */
function pairsText(value: Asn1): string {
  if (value.tag !== Tag.octetString) return value.text('utf8Pairs');
  const bytes = value.octets('utf8Pairs');
  return attempt(() => Asn1.parse(bytes, 'utf8Pairs').text('utf8Pairs')) ?? bytes.toString();
}

/** §7.1: `name?value%name?value%` */
export function regInfoPairs({ regInfo }: CertReqMsg): [string, string][] {
  return regInfo
    .filter(({ type }) => type === CrmfControl.utf8Pairs)
    .flatMap(({ value }) => pairsText(value).split(END_OF_PAIR).filter(Boolean))
    .map((pair) => {
      const [name = '', ...value] = pair.split('?');
      return [unescape(name.trim()), unescape(value.join('?'))];
    });
}
