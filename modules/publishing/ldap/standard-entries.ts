import type { Issuer } from '#issuers/issuer.js';
import type { Attributes } from './directory.js';
import { certificatesOf, distinct, Entries, type Crls, type Listing } from './entries.js';

const CA_CERTIFICATE = 'cACertificate;binary';

const classOf = ({ isCa }: Listing): string => (isCa ? 'pkiCA' : 'pkiUser');
const attributeOf = ({ isCa }: Listing): string => (isCa ? CA_CERTIFICATE : 'userCertificate;binary');
const valueOf = (listing: Listing): Attributes => ({ [attributeOf(listing)]: [listing.der] });

/** The attributes and classes of RFC 4523. */
export class StandardEntries extends Entries {
  protected readonly issuerClasses = ['applicationProcess', 'pkiCA'];

  async writeIssuer({ name, keys }: Issuer, crls: Crls): Promise<void> {
    const attributes = {
      [CA_CERTIFICATE]: certificatesOf(keys),
      'certificateRevocationList;binary': distinct(keys.flatMap(({ id }) => crls.get(id) ?? [])),
    };
    await this.directory.write(await this.issuerEntry(name), 'replace', attributes, 'pkiCA');
  }

  protected async addToHolder(dn: string, listing: Listing): Promise<boolean> {
    await this.directory.write(dn, 'add', valueOf(listing), classOf(listing));
    return true;
  }

  protected removeFromHolder(dn: string, listing: Listing): Promise<void> {
    return this.directory.removeCertificate(dn, attributeOf(listing), listing.der);
  }

  protected ownName({ serial }: Listing): string {
    return `serialNumber=${serial}`;
  }

  protected createOwn(dn: string, listing: Listing): Promise<void> {
    return this.directory.create(dn, {
      objectClass: ['device', classOf(listing)],
      serialNumber: [listing.serial],
      cn: [listing.commonName],
      description: [listing.description],
      ...valueOf(listing),
    });
  }
}
