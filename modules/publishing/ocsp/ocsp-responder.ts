import { ClockWatch } from '#store/clock-watch.js';
import type { KeyObject } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { Settings } from '#config/settings.js';
import { Registry } from '#dispatch/registry.js';
import type { ResourceResponse } from '#dispatch/transport.js';
import { asRefusal } from '#enrollment/refusal.js';
import { GRAVEST_FIRST, revocationDate, UNCLAIMED_ENTRIES } from '#issuers/crl-entries.js';
import { GatewayKeys } from '#issuers/gateway-keys.js';
import { hasEnded, type CaKey } from '#issuers/issuer.js';
import { Issuers } from '#issuers/issuers.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import { createSigner, type Signer } from '#pki/crypto/signature.js';
import { attempt } from '#pki/errors.js';
import { formatSerial } from '#pki/x509/serial.js';
import { Clock, earliest, HOUR, later } from '#runtime/clock.js';
import { Log } from '#runtime/log.js';
import { Database } from '#store/database.js';
import {
  countsAsRevoked,
  type CertificateStatus,
  type ImportedRevocationRow,
} from '#store/entities/certificates.js';
import {
  asksAbout,
  encodeOcspFailure,
  encodeOcspResponse,
  readOcspRequest,
  type CertStatus,
  type OcspRequest,
} from './messages.js';

/** How long a relying party may keep an answer. */
const VALIDITY = HOUR;

/** `$1` holds the keys of the CA's name, and `$2` the one asked about. A row that says good comes last. */
const STATUSES = `SELECT DISTINCT ON (serial)
    serial, status, revoked_at AS "revokedAt", reason, invalidity_date AS "invalidityDate"
  FROM (
    SELECT *, 'revoked' AS status FROM (${UNCLAIMED_ENTRIES}) AS imported UNION ALL
    SELECT serial, revoked_at, revocation_reason, invalidity_date, status FROM certificates WHERE key_id = ANY($2)
  ) AS known WHERE serial = ANY($3) ORDER BY serial, ${GRAVEST_FIRST}`;

/** The fields of the revocation are null where there is none. */
type StatusRow = Omit<ImportedRevocationRow, 'keyId'> & { readonly status: CertificateStatus };

function statusOf(row: StatusRow, now: Date, lastJumpAt: Date | null): CertStatus {
  if (!countsAsRevoked(row)) return 'good';
  const { revokedAt, reason, invalidityDate } = row;
  return {
    revokedAt: revocationDate(revokedAt, now, lastJumpAt),
    reason,
    invalidityDate: invalidityDate ?? undefined,
  };
}

/** OCSP over HTTP (RFC 6960 Appendix A). Every answer is read from the database and signed afresh. */
@Injectable()
export class OcspResponder {
  private readonly signers = new WeakMap<KeyObject, Signer>();

  constructor(
    registry: Registry,
    private readonly database: Database,
    private readonly issuers: Issuers,
    private readonly gatewayKeys: GatewayKeys,
    private readonly settings: Settings,
    private readonly clock: Clock,
    private readonly clockWatch: ClockWatch,
    private readonly log: Log,
  ) {
    registry.resources.push(
      { method: 'POST', path: '/ocsp', serve: ({ body }) => this.serve(body) },
      {
        method: 'GET',
        path: '/ocsp/*',
        // Some clients double the slash in front, and some proxies make a blank of a plus.
        serve: ({ parameters }) =>
          this.serve(Buffer.from((parameters['*'] ?? '').replace(/^\/+/, '').replaceAll(' ', '+'), 'base64')),
      },
    );
  }

  private async serve(message: Buffer): Promise<ResourceResponse> {
    const { asn1Depth, requestsPerMessage } = this.settings.limits;
    const request = attempt(() =>
      readOcspRequest(Asn1.parse(message, 'OCSP request', { maxDepth: asn1Depth }), requestsPerMessage),
    );
    const bytes = request
      ? await this.answer(request).catch((error: unknown) => this.fail(error))
      : encodeOcspFailure('malformedRequest');
    return { mediaType: 'application/ocsp-response', bytes };
  }

  private fail(error: unknown): Buffer {
    if (asRefusal(error).reason === 'unavailable') return encodeOcspFailure('tryLater');
    this.log.error('an OCSP request failed', error);
    return encodeOcspFailure('internalError');
  }

  /** One signature speaks for one CA key (§4.2.2.2), so what is asked about another key is `unknown`. */
  private async answer({ questions, nonce }: OcspRequest): Promise<Buffer> {
    const now = this.clock.now();
    const held = (await this.issuers.keys()).filter(({ signer }) => signer);
    // A key that was certified again is more than one generation.
    const keys = questions
      .map((question) => held.filter(({ certificate }) => asksAbout(question, certificate)))
      .find((matching) => matching.length > 0);
    const key = keys?.findLast((candidate) => !hasEnded(candidate, now));
    if (!keys || !key) return encodeOcspFailure('unauthorized');

    const known = await this.lookUp(
      await this.issuers.keysNamed(key.certificate.subject),
      keys,
      questions.map(({ serial }) => formatSerial(serial)),
    );
    const statuses = questions.map((question) => {
      const row = asksAbout(question, key.certificate) ? known.get(formatSerial(question.serial)) : undefined;
      return [question, row ? statusOf(row, now, this.clockWatch.lastJumpAt) : 'unknown'] as const;
    });
    const { certificate, privateKey } = await this.gatewayKeys.statusKey(
      await this.issuers.get(key.issuer),
      key,
    );
    if (certificate.notAfter <= now) return encodeOcspFailure('tryLater');
    const signer = this.signers.get(privateKey) ?? createSigner(privateKey);
    this.signers.set(privateKey, signer);
    const nextUpdate = earliest(later(now, VALIDITY), certificate.notAfter);
    return encodeOcspResponse({ statuses, nonce, thisUpdate: now, nextUpdate }, signer, certificate);
  }

  private async lookUp(
    scope: readonly CaKey[],
    keys: readonly CaKey[],
    serials: readonly string[],
  ): Promise<Map<string, StatusRow>> {
    const rows = await this.database.manager.query<StatusRow[]>(STATUSES, [
      scope.map(({ id }) => id),
      keys.map(({ id }) => id),
      serials,
    ]);
    return new Map(rows.map((row) => [row.serial, row]));
  }
}
