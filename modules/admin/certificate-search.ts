import { Injectable } from '@nestjs/common';
import { CertificateFinder } from '#enrollment/certificates/certificate-finder.js';
import {
  Certificates,
  viewCertificate,
  type CertificateView,
} from '#enrollment/certificates/certificates.js';
import { attempt } from '#pki/errors.js';
import { parseName } from '#pki/x509/name-parser.js';
import { parseSerial } from '#pki/x509/serial.js';
import { Database } from '#store/database.js';
import { CertificateRow, type CertificateStatus } from '#store/entities/certificates.js';
import { byId, selectWhereIn } from '#store/rows.js';
import {
  cursorAt,
  cutPage,
  FIRST_ID,
  LAST_ID,
  pageById,
  readCursor,
  type Paged,
  type PageQuery,
} from './paging.js';
import { LONGEST_TERM, TERMS_OF_CERTIFICATE } from './report/counts-sql.js';
import { ReportCounts } from './report/counts.js';

const LAST_CHARACTER = '\u{10ffff}';

/** A certificate with several terms that match is listed under the first of them. */
const MATCHES = `
  SELECT t.term, t.id FROM certificate_terms t, LATERAL (SELECT * FROM certificates WHERE id = t.id OFFSET 0) c
  WHERE (t.term, t.id) > ($3, $4) AND t.term >= $1 AND t.term < $2 AND ($5::text IS NULL OR c.status = $5)
    AND NOT EXISTS (SELECT FROM (${TERMS_OF_CERTIFICATE}) own WHERE own.term >= $1 AND own.term < t.term)
  ORDER BY t.term, t.id LIMIT $6`;

/** The same from the other side, newest first: for a common name, those that are not active are the fewer. */
const MATCHES_BY_STATUS = `
  SELECT '' AS term, c.id FROM certificates c WHERE c.status = $3 AND c.profile IS NOT NULL AND c.id < $4
    AND EXISTS (SELECT FROM (${TERMS_OF_CERTIFICATE}) own WHERE own.term >= $1 AND own.term < $2)
  ORDER BY c.id DESC LIMIT $5`;

const IS_COMMON =
  'SELECT FROM certificate_terms WHERE term >= $1 AND term < $2 ORDER BY term OFFSET 2000 LIMIT 1';

interface Match {
  readonly term: string;
  readonly id: string;
}

export interface CertificateQuery extends PageQuery {
  /** A serial number, a whole subject, or the start of a name. */
  readonly search?: string;
  readonly status?: CertificateStatus;
}

@Injectable()
export class CertificateSearch {
  constructor(
    private readonly database: Database,
    private readonly certificates: Certificates,
    private readonly finder: CertificateFinder,
    private readonly reportCounts: ReportCounts,
  ) {}

  async page(query: CertificateQuery): Promise<Paged<CertificateView>> {
    const { items, next } = await this.rows(query);
    return { items: items.map(viewCertificate), next };
  }

  private async rows(query: CertificateQuery): Promise<Paged<CertificateRow>> {
    const { search = '', status } = query;
    const text = search.trim();
    if (text === '') return pageById(query, (page) => this.certificates.list({ status }, page));

    const subject = attempt(() => (text.includes('=') ? parseName(text) : undefined));
    if (subject && (await this.certificates.list({ subject }, { limit: 1 })).length > 0)
      return pageById(query, (page) => this.certificates.list({ subject, status }, page));

    const named = await this.byName(text.replace(/^(?:\/?\w+=|(?:dns|email|ip|uri|upn):)/i, ''), query);
    const serial = query.cursor === undefined ? attempt(() => parseSerial(text)) : undefined;
    const numbered = (serial === undefined ? [] : await this.finder.withSerial(serial)).filter(
      (row) => row.status === (status ?? row.status),
    );
    return { ...named, items: [...byId([...numbered, ...named.items]).values()] };
  }

  private async byName(
    text: string,
    { status, limit, cursor }: CertificateQuery,
  ): Promise<Paged<CertificateRow>> {
    await this.reportCounts.catchUp();
    const { manager } = this.database;
    const start = text.normalize('NFC').toLowerCase().replace(/ +/g, ' ').slice(0, LONGEST_TERM);
    const range = [start, start + LAST_CHARACTER];
    const after = cursor === undefined ? undefined : readCursor(cursor);
    const goesByStatus = after
      ? after.value === ''
      : status !== undefined &&
        status !== 'active' &&
        (await manager.query<unknown[]>(IS_COMMON, range)).length > 0;
    const matches = await (goesByStatus
      ? manager.query<Match[]>(MATCHES_BY_STATUS, [...range, status, after?.id ?? LAST_ID, limit + 1])
      : manager.query<Match[]>(MATCHES, [
          ...range,
          after?.value ?? start,
          after?.id ?? FIRST_ID,
          status,
          limit + 1,
        ]));
    const { items, next } = cutPage(matches, limit, ({ term, id }) => cursorAt(term, id));
    const rows = byId(
      await selectWhereIn(
        manager,
        CertificateRow,
        'id',
        items.map(({ id }) => id),
      ),
    );
    return { items: items.flatMap(({ id }) => rows.get(id) ?? []), next };
  }
}
