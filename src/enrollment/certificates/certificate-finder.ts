import { Injectable } from '@nestjs/common';
import { Issuers } from '#issuers/issuers.js';
import type { CertId } from '#pki/crmf/crmf.js';
import { attempt } from '#pki/errors.js';
import { keyIdentifierOf, type Certificate } from '#pki/x509/certificate.js';
import { comparableName, isEmptyName, sameName, type Name } from '#pki/x509/name.js';
import { formatSerial } from '#pki/x509/serial.js';
import { Database } from '#store/database.js';
import { CertificateRow } from '#store/entities/certificates.js';
import { selectRows } from '#store/rows.js';
import type { CertificateReference } from '../model.js';

/** What a message says about its signer. */
export interface SignerHint {
  readonly id?: CertId;
  /** Binding: no certificate with another subject is tried. */
  readonly subject?: Name;
  /** A preference only, since clients derive it in several ways. */
  readonly keyIdentifier?: Buffer;
}

/** Uses the index on the subject's hash. `name` is SQL for a comparable name. */
export const subjectIs = (name: string): string =>
  `(hashtext(comparable_subject) = hashtext(${name}) AND comparable_subject = ${name})`;

/** Finds stored certificates by what messages say about them. */
@Injectable()
export class CertificateFinder {
  constructor(
    private readonly database: Database,
    private readonly issuers: Issuers,
  ) {}

  withSerial(serial: bigint): Promise<CertificateRow[]> {
    return this.select('WHERE serial = $1', [formatSerial(serial)]);
  }

  /** Undefined where there is none, or more than one. */
  async find({ issuer, serial }: CertificateReference): Promise<CertificateRow | undefined> {
    const keys = issuer && !isEmptyName(issuer) ? await this.issuers.keysNamed(issuer) : undefined;
    const rows = (await this.withSerial(serial)).filter(
      ({ keyId }) => keys?.some(({ id }) => id === keyId) ?? true,
    );
    return rows.length === 1 ? rows[0] : undefined;
  }

  async stored(certificate: Certificate): Promise<CertificateRow | undefined> {
    return (await this.withSerial(certificate.serial)).find(({ der }) => der.equals(certificate.der));
  }

  /** The newest certificates of holders with this subject, active ones first. */
  withSubject(subject: Name, limit: number): Promise<CertificateRow[]> {
    return this.holders(subjectIs('$1'), comparableName(subject), limit);
  }

  /** The enclosed certificates that the hint allows, the likeliest first. */
  matching({ id, subject, keyIdentifier }: SignerHint, enclosed: readonly Certificate[]): Certificate[] {
    const hasKey = (certificate: Certificate): number =>
      Number(attempt(() => keyIdentifier?.equals(keyIdentifierOf(certificate))) ?? false);
    return enclosed
      .filter(
        (certificate) => !id || (certificate.serial === id.serial && sameName(certificate.issuer, id.issuer)),
      )
      .filter((certificate) => !subject || sameName(certificate.subject, subject))
      .sort((a, b) => hasKey(b) - hasKey(a));
  }

  /** The stored certificates that the hint allows, the likeliest first. */
  async signers({ id, subject, keyIdentifier }: SignerHint, limit: number): Promise<CertificateRow[]> {
    if (id) return [await this.find(id)].flatMap((row) => (row?.profile ? [row] : []));
    const byKey = keyIdentifier ? await this.holders('key_identifier = $1', keyIdentifier, limit) : [];
    const agreeing = byKey.filter((row) => !subject || row.comparableSubject === comparableName(subject));
    return agreeing.length > 0 || !subject ? agreeing : this.withSubject(subject, limit);
  }

  private holders(condition: string, value: unknown, limit: number): Promise<CertificateRow[]> {
    return this.select(
      `WHERE ${condition} AND profile IS NOT NULL ORDER BY status = 'active' DESC, id DESC LIMIT $2`,
      [value, limit],
    );
  }

  private select(clauses: string, parameters: unknown[]): Promise<CertificateRow[]> {
    return selectRows(this.database.manager, CertificateRow, clauses, parameters);
  }
}
