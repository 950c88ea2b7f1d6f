import type { Issuer } from '#issuers/issuer.js';
import type { Attributes } from './directory.js';
import { certificatesOf, Entries, type Crls, type Listing } from './entries.js';

/** For a list that the class demands and that does not exist. A value cannot be empty. */
const NO_LIST = Buffer.of(0);

const authority = (certificates: Buffer[], crl: Buffer = NO_LIST): Attributes => ({
  cACertificate: certificates,
  certificateRevocationList: [crl],
  authorityRevocationList: [NO_LIST],
});

/**
 * Active Directory has neither pkiCA nor pkiUser. Its classes for CAs go only into a container, and an entry holds one
 * CRL. Certificates are plain octets to it, so they need no ";binary", which Samba refuses.
 */
export class ActiveDirectoryEntries extends Entries {
  protected readonly issuerClasses = ['container'];

  async writeIssuer({ name, keys, current }: Issuer, crls: Crls): Promise<void> {
    const container = await this.issuerEntry(name);
    await this.put(
      `cn=ca,${container}`,
      'certificationAuthority',
      authority(certificatesOf(keys), crls.get(current.id)),
    );
    for (const { id, generation } of keys) {
      const crl = crls.get(id);
      if (crl)
        await this.put(`cn=crl-${generation},${container}`, 'cRLDistributionPoint', {
          certificateRevocationList: [crl],
        });
    }
  }

  /** Windows trusts the CAs on certain entries, such as NTAuthCertificates, so no subject may lead a CA there. */
  protected async addToHolder(dn: string, { isCa, der }: Listing): Promise<boolean> {
    return !isCa && this.directory.writeIfSchemaAllows(dn, 'add', { userCertificate: [der] });
  }

  protected removeFromHolder(dn: string, { der }: Listing): Promise<void> {
    return this.directory.removeCertificate(dn, 'userCertificate', der);
  }

  protected ownName({ serial }: Listing): string {
    return `cn=${serial}`;
  }

  protected createOwn(dn: string, { der, isCa, commonName, description }: Listing): Promise<void> {
    return this.directory.create(dn, {
      objectClass: [isCa ? 'certificationAuthority' : 'contact'],
      displayName: [commonName],
      description: [description],
      ...(isCa ? authority([der]) : { userCertificate: [der] }),
    });
  }

  private async put(dn: string, objectClass: string, attributes: Attributes): Promise<void> {
    await this.directory.create(dn, { objectClass: [objectClass], ...attributes });
    if (!(await this.directory.writeIfSchemaAllows(dn, 'replace', attributes)))
      throw new Error(`The directory's entry ${dn} is no ${objectClass}. Move it away.`);
  }
}
