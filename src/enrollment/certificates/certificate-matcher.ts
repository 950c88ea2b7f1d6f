import { Injectable } from '@nestjs/common';
import type { CertTemplate } from '#pki/crmf/crmf.js';
import { keyIdentity, type PublicKey } from '#pki/crypto/public-key.js';
import { decodeCertificate, type Certificate } from '#pki/x509/certificate.js';
import { comparableName, isEmptyName, sameName, type Name } from '#pki/x509/name.js';
import { Database } from '#store/database.js';
import { CertificateRow } from '#store/entities/certificates.js';
import { selectRows } from '#store/rows.js';
import type { CertificateReference } from '../model.js';
import { CertificateFinder, subjectIs } from './certificate-finder.js';

/** More certificates than this under one name are not searched through. */
const MAX_CANDIDATES = 200;

/** The line of renewals of the certificate whose id is in `parameter`. Written so that it uses the indexes. */
export function inLineOf(parameter: string): string {
  const line = `(SELECT lineage_id FROM certificates WHERE id = ${parameter})`;
  return `(id = ${line} OR (lineage_id = ${line} AND lineage_id <> id))`;
}

export interface KeyHistory {
  /** The newest certificate for the key that is active. */
  readonly current: CertificateReference | undefined;
  /** The gateway made the key, and gave it to this line. */
  readonly wasGenerated: boolean;
}

const stated = (name: Name | undefined): Name | undefined => (name && !isEmptyName(name) ? name : undefined);

function isOf(certificate: Certificate, { subject, publicKey }: CertTemplate): boolean {
  return (
    sameName(stated(subject) ?? certificate.subject, certificate.subject) &&
    (!publicKey || keyIdentity(publicKey).equals(keyIdentity(certificate.publicKey)))
  );
}

function fits(certificate: Certificate, template: CertTemplate): boolean {
  const { notBefore, notAfter, extensions } = template;
  return (
    sameName(stated(template.issuer) ?? certificate.issuer, certificate.issuer) &&
    isOf(certificate, template) &&
    (!notBefore || notBefore.getTime() === certificate.notBefore.getTime()) &&
    (!notAfter || notAfter.getTime() === certificate.notAfter.getTime()) &&
    extensions.every(({ id, value }) =>
      certificate.extensions.some((own) => own.id === id && own.value.equals(value)),
    )
  );
}

/** Finds certificates for a client that does not know their serial numbers. */
@Injectable()
export class CertificateMatcher {
  constructor(
    private readonly database: Database,
    private readonly finder: CertificateFinder,
  ) {}

  /**
   * By serial number, or else the only certificate that fits. Revoked ones count only where no other does. A
   * serial number beside another certificate's subject or key names neither.
   */
  async referenceFor(template: CertTemplate): Promise<CertificateReference | undefined> {
    const { issuer, serial, publicKey } = template;
    const subject = stated(template.subject);
    if (serial !== undefined) {
      const row = (subject ?? publicKey) && (await this.finder.find({ issuer, serial }));
      return row && !isOf(decodeCertificate(row.der), template) ? undefined : { issuer, serial };
    }
    const rows = publicKey
      ? await this.select('key_identity = $1', [keyIdentity(publicKey)])
      : subject
        ? await this.select(subjectIs('$1'), [comparableName(subject)])
        : [];
    if (rows.length === MAX_CANDIDATES) return undefined;
    const fitting = rows.filter((row) => fits(decodeCertificate(row.der), template));
    const live = fitting.filter(({ status }) => status !== 'revoked');
    const [only, other] = live.length > 0 ? live : fitting;
    return only && !other ? referenceTo(only) : undefined;
  }

  /** Undefined where the holder's line of renewals never had a certificate for this key. */
  async historyOf(key: PublicKey, holderId: string): Promise<KeyHistory | undefined> {
    const rows = await this.select(`${inLineOf('$1')} AND key_identity = $2`, [holderId, keyIdentity(key)]);
    if (rows.length === 0) return undefined;
    const generated = await this.database.manager.query<unknown[]>(
      `SELECT 1 FROM requests WHERE id = ANY($1) AND details->>'possession' = 'generated'`,
      [rows.map(({ requestId }) => requestId)],
    );
    const current = rows.find(({ status }) => status === 'active');
    return { current: current && referenceTo(current), wasGenerated: generated.length > 0 };
  }

  private select(condition: string, parameters: unknown[]): Promise<CertificateRow[]> {
    const clauses = `WHERE ${condition} AND profile IS NOT NULL ORDER BY id DESC LIMIT ${MAX_CANDIDATES}`;
    return selectRows(this.database.manager, CertificateRow, clauses, parameters);
  }
}

export function referenceTo({ der }: CertificateRow): CertificateReference {
  const { issuer, serial } = decodeCertificate(der);
  return { issuer, serial };
}
