// Where certificates and CRLs go in the directory, with the attributes and classes of RFC 4523.
import type { Issuer } from '#issuers/issuer.js';
import { printable } from '#pki/text.js';
import { decodeCertificate, mailboxesIn, type Certificate } from '#pki/x509/certificate.js';
import { basicConstraintsIn } from '#pki/x509/extensions.js';
import { COMMON_NAME } from '#pki/x509/name-attributes.js';
import { attributeValues, comparableParts, formatName, type Name } from '#pki/x509/name.js';
import type { CertificateRow } from '#store/entities/certificates.js';
import type { Directory } from './directory.js';

const CA_CERTIFICATE = 'cACertificate;binary';
const MAX_COMMON_NAME = 64;
const MAX_DESCRIPTION = 1024;

const distinct = (values: readonly Buffer[]): Buffer[] =>
  values.filter((value, index) => values.findIndex((other) => other.equals(value)) === index);

function isBelow(name: Name, base: Name): boolean {
  const [parts, baseParts] = [comparableParts(name), comparableParts(base)];
  return parts.length > baseParts.length && baseParts.every((part, index) => part === parts[index]);
}

export class Entries {
  constructor(
    private readonly directory: Directory,
    private readonly base: Name,
  ) {}

  /** Every generation's certificate, the links between them, and their CRLs. */
  async writeIssuer({ name, keys }: Issuer, crls: readonly Buffer[]): Promise<void> {
    const certificates = keys.flatMap(({ certificate, links }) => [
      certificate.der,
      ...Object.values(links ?? {}),
    ]);
    const attributes = {
      [CA_CERTIFICATE]: distinct(certificates),
      'certificateRevocationList;binary': distinct(crls),
    };
    await this.directory.write(await this.issuerEntry(name), 'replace', attributes, 'pkiCA');
  }

  /** On its holder's entry where there is exactly one, and else on an entry of its own below its issuer's. */
  async writeCertificate(row: CertificateRow, isListed: boolean): Promise<void> {
    const certificate = decodeCertificate(row.der);
    const [attribute, objectClass] = basicConstraintsIn(certificate.extensions).isCa
      ? [CA_CERTIFICATE, 'pkiCA']
      : ['userCertificate;binary', 'pkiUser'];
    const value = { [attribute]: [row.der] };
    const holders = await this.holdersOf(certificate);
    // A serial number is hex, so no text from a request is part of this name.
    const own = `serialNumber=${row.serial},${await this.issuerEntry(row.issuer)}`;
    const [holder] = holders;
    if (!isListed) {
      for (const dn of holders) await this.directory.removeValues(dn, value);
      await this.directory.remove(own);
    } else if (holder && holders.length === 1) {
      await this.directory.write(holder, 'add', value, objectClass);
    } else {
      const commonName = printable(attributeValues(certificate.subject, COMMON_NAME).at(-1) ?? '').trim();
      await this.directory.create(own, {
        objectClass: ['device', objectClass],
        serialNumber: [row.serial],
        cn: [commonName.slice(0, MAX_COMMON_NAME) || row.serial],
        description: [(row.subject || row.names.join(', ')).slice(0, MAX_DESCRIPTION)],
        ...value,
      });
    }
  }

  private async holdersOf(certificate: Certificate): Promise<string[]> {
    const { subject } = certificate;
    if (isBelow(subject, this.base) && (await this.directory.exists(formatName(subject))))
      return [formatName(subject)];
    return this.directory.findByMail(formatName(this.base), mailboxesIn(certificate));
  }

  /** An issuer's name has no character that is special in a DN. */
  private async issuerEntry(name: string): Promise<string> {
    const dn = `cn=${name},${formatName(this.base)}`;
    await this.directory.create(dn, { objectClass: ['applicationProcess', 'pkiCA'], cn: [name] });
    return dn;
  }
}
