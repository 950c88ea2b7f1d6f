import type { CaKey, Issuer } from '#issuers/issuer.js';
import { printable } from '#pki/text.js';
import { decodeCertificate, mailboxesIn, type Certificate } from '#pki/x509/certificate.js';
import { basicConstraintsIn } from '#pki/x509/extensions.js';
import { COMMON_NAME } from '#pki/x509/name-attributes.js';
import { attributeValues, comparableParts, formatName, type Name } from '#pki/x509/name.js';
import { holderName, type CertificateRow } from '#store/entities/certificates.js';
import type { Directory } from './directory.js';

const MAX_COMMON_NAME = 64;
const MAX_DESCRIPTION = 1024;

/** A certificate as a directory shows it. */
export interface Listing {
  readonly der: Buffer;
  /** In hex, so that no text from a request is part of an entry's name. */
  readonly serial: string;
  readonly isCa: boolean;
  readonly commonName: string;
  readonly description: string;
}

/** By the id of the CA key. */
export type Crls = ReadonlyMap<string, Buffer>;

export const distinct = (values: readonly Buffer[]): Buffer[] =>
  values.filter((value, index) => values.findIndex((other) => other.equals(value)) === index);

/** Every generation's certificate, and the links between them. */
export const certificatesOf = (keys: readonly CaKey[]): Buffer[] =>
  distinct(keys.flatMap(({ certificate, links }) => [certificate.der, ...Object.values(links ?? {})]));

function isBelow(name: Name, base: Name): boolean {
  const [parts, baseParts] = [comparableParts(name), comparableParts(base)];
  return parts.length > baseParts.length && baseParts.every((part, index) => part === parts[index]);
}

function listingOf(row: CertificateRow, certificate: Certificate): Listing {
  const { der, serial } = row;
  const commonName = printable(attributeValues(certificate.subject, COMMON_NAME).at(-1) ?? '').trim();
  return {
    der,
    serial,
    isCa: basicConstraintsIn(certificate.extensions).isCa,
    commonName: commonName.slice(0, MAX_COMMON_NAME) || serial,
    description: holderName(row).slice(0, MAX_DESCRIPTION),
  };
}

/** Where certificates and CRLs go in a directory. Each schema has a subclass, with its classes and attributes. */
export abstract class Entries {
  constructor(
    protected readonly directory: Directory,
    private readonly base: Name,
  ) {}

  abstract writeIssuer(issuer: Issuer, crls: Crls): Promise<void>;

  /** On its holder's entry where there is exactly one that takes it, and else on an entry of its own below its issuer's. */
  async writeCertificate(row: CertificateRow, isListed: boolean): Promise<void> {
    const certificate = decodeCertificate(row.der);
    const listing = listingOf(row, certificate);
    const holders = await this.holdersOf(certificate);
    const own = `${this.ownName(listing)},${this.issuerDn(row.issuer)}`;
    if (!isListed) {
      // An entry that refuses must not keep the certificate on the others.
      const removals = [
        this.directory.remove(own),
        ...holders.map((dn) => this.removeFromHolder(dn, listing)),
      ];
      await Promise.allSettled(removals);
      await Promise.all(removals);
      return;
    }
    const [holder, another] = holders;
    if (holder && !another && (await this.directory.ifPermitted(() => this.addToHolder(holder, listing))))
      return;
    await this.issuerEntry(row.issuer);
    await this.createOwn(own, listing);
  }

  protected async issuerEntry(name: string): Promise<string> {
    const dn = this.issuerDn(name);
    await this.directory.create(dn, { objectClass: this.issuerClasses, cn: [name] });
    return dn;
  }

  protected abstract readonly issuerClasses: string[];
  /** False where the entry cannot hold it. */
  protected abstract addToHolder(dn: string, listing: Listing): Promise<boolean>;
  protected abstract removeFromHolder(dn: string, listing: Listing): Promise<void>;
  protected abstract ownName(listing: Listing): string;
  protected abstract createOwn(dn: string, listing: Listing): Promise<void>;

  /** An issuer's name has no character that is special in a DN. */
  private issuerDn(name: string): string {
    return `cn=${name},${formatName(this.base)}`;
  }

  private async holdersOf(certificate: Certificate): Promise<string[]> {
    const { subject } = certificate;
    if (isBelow(subject, this.base) && (await this.directory.exists(formatName(subject))))
      return [formatName(subject)];
    return this.directory.findByMail(formatName(this.base), mailboxesIn(certificate));
  }
}
