import { Injectable } from '@nestjs/common';
import { armor } from '#pki/files/armor.js';
import { decodeCertificate, formatFingerprint } from '#pki/x509/certificate.js';
import { comparableName, comparableParts, type Name } from '#pki/x509/name.js';
import type { RevocationReason } from '#pki/x509/revocation-reason.js';
import { parseSerial } from '#pki/x509/serial.js';
import { newId } from '#runtime/ids.js';
import { NotFound } from '#runtime/not-found.js';
import { OperatorError } from '#runtime/operator-error.js';
import { Database } from '#store/database.js';
import { CertificateRow, type CertificateStatus } from '#store/entities/certificates.js';
import { Ledger } from '#store/ledger.js';
import { fetchPage, type Page } from '#store/page.js';
import type { Origin } from '../model.js';
import { isSigningCertificate } from '../policy/key-usages.js';
import { DEFAULT_PROFILE } from '../profiles/initial-profiles.js';
import { Profiles } from '../profiles/profiles.js';
import { Revocation } from '../revocation.js';
import { CertificateFinder, subjectIs } from './certificate-finder.js';

export interface CertificateFilter {
  readonly subject?: Name;
  readonly status?: CertificateStatus;
  readonly profile?: string;
  readonly issuer?: string;
}

/** A serial number in hex, and the issuer's name where two issuers have used it. */
export interface SerialQuery {
  readonly serial: string;
  readonly issuer?: string;
}

type Shown =
  | 'serial'
  | 'issuer'
  | 'profile'
  | 'subject'
  | 'names'
  | 'status'
  | 'notBefore'
  | 'notAfter'
  | 'revokedAt'
  | 'revocationReason';

export interface CertificateView extends Pick<
  CertificateRow,
  Shown | 'keyType' | 'raProfiles' | 'requestId'
> {
  /** The serial number, by which commands name a certificate. */
  readonly id: string;
}

export function viewCertificate(row: CertificateRow): CertificateView {
  const {
    serial,
    issuer,
    profile,
    subject,
    names,
    keyType,
    status,
    notBefore,
    notAfter,
    revokedAt,
    revocationReason,
    raProfiles,
    requestId,
  } = row;
  return {
    id: serial,
    serial,
    issuer,
    profile,
    subject,
    names,
    keyType,
    status,
    notBefore,
    notAfter,
    revokedAt,
    revocationReason,
    raProfiles,
    requestId,
  };
}

/** The certificate itself is withheld while decrypting it is still its requester's proof of possession. */
export function viewCertificateInFull(
  row: CertificateRow,
): CertificateView & { fingerprint: string | null; pem: string | null } {
  const { concealed, der } = row;
  return {
    ...viewCertificate(row),
    fingerprint: concealed ? null : formatFingerprint(der),
    pem: concealed ? null : armor('CERTIFICATE', der),
  };
}

/** For what an operator does by a command or in the console. */
export function operatorOrigin(transport: string, peer = 'local'): Origin {
  return {
    exchangeId: newId(),
    transport,
    peer,
    protocol: 'operator',
    version: '',
    algorithms: [],
    defaultProfile: DEFAULT_PROFILE,
  };
}

/** Looking after issued certificates. */
@Injectable()
export class Certificates {
  constructor(
    private readonly database: Database,
    private readonly ledger: Ledger,
    private readonly finder: CertificateFinder,
    private readonly profiles: Profiles,
    private readonly revocation: Revocation,
  ) {}

  /** Without the gateway's own. A subject matches whichever way round it was typed. */
  list({ subject, ...exact }: CertificateFilter, page: Page = {}): Promise<CertificateRow[]> {
    const query = this.database.manager
      .createQueryBuilder(CertificateRow, 'certificate')
      .where('certificate.profile IS NOT NULL');
    for (const field of ['status', 'profile', 'issuer'] as const)
      if (exact[field]) query.andWhere({ [field]: exact[field] });
    if (subject) {
      const spellings = { forward: comparableName(subject), backward: comparableParts(subject).join(',') };
      query.andWhere(`(${subjectIs(':forward')} OR ${subjectIs(':backward')})`, spellings);
    }
    return fetchPage(query, page);
  }

  async get({ serial, issuer }: SerialQuery): Promise<CertificateRow> {
    const rows = (await this.finder.withSerial(parseSerial(serial))).filter(
      (row) => row.issuer === (issuer ?? row.issuer),
    );
    const [row] = rows;
    if (!row) throw new NotFound(`There is no certificate with the serial number ${serial}.`);
    if (rows.length > 1)
      throw new OperatorError(
        `The issuers ${rows.map((each) => each.issuer).join(' and ')} have both used ${serial}. Name the issuer.`,
      );
    return row;
  }

  /** Also holds (`certificateHold`) and releases (`removeFromCRL`). */
  async revoke(
    operator: string,
    origin: Origin,
    query: SerialQuery,
    reason: RevocationReason,
    invalidityDate?: Date,
  ): Promise<CertificateRow> {
    const certificate = decodeCertificate((await this.get(query)).der);
    const outcome = await this.revocation.revoke({
      requester: { kind: 'operator', name: operator },
      origin,
      certificate,
      reason,
      invalidityDate,
    });
    if (outcome.kind === 'refused') throw new OperatorError(outcome.message);
    return this.get(query);
  }

  /** Gives the certificate the RA role in exactly these profiles; none takes it away. A renewal does not inherit it. */
  async setRaProfiles(
    actor: string,
    query: SerialQuery,
    raProfiles: readonly string[],
  ): Promise<CertificateRow> {
    const row = await this.get(query);
    const { id, serial, profile } = row;
    if (!profile) throw new OperatorError(`The certificate ${serial} is one of the gateway's own.`);
    if (raProfiles.length > 0 && !isSigningCertificate(row))
      throw new OperatorError(
        `The certificate ${serial} is only for encryption. An RA needs one for signing.`,
      );
    for (const name of raProfiles) await this.profiles.get(name);
    await this.ledger.write(async (change) => {
      await change.manager.update(CertificateRow, id, { raProfiles: [...new Set(raProfiles)] });
      change.audit({ actor, action: 'certificate.ra-role-set', target: serial, details: { raProfiles } });
    });
    return this.get(query);
  }
}
