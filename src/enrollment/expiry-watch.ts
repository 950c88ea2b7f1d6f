import { Injectable } from '@nestjs/common';
import { Issuers } from '#issuers/issuers.js';
import { decodeCertificate, type Certificate } from '#pki/x509/certificate.js';
import { formatName } from '#pki/x509/name.js';
import { Clock, DAY, formatSpan, isInFuture, later, MINUTE } from '#runtime/clock.js';
import { Log } from '#runtime/log.js';
import { Scheduler } from '#runtime/scheduler.js';
import { TlsFiles } from '#runtime/tls.js';
import { Catalog } from '#store/catalog.js';
import { Database } from '#store/database.js';

/** No certificate outlasts its CA, so those of a year are cut short from about then. */
const CA_NOTICE = 400 * DAY;
const NOTICE = 30 * DAY;

/** Each kind, and what an operator does about it. */
const REMEDIES = {
  ca: 'Give the issuer its next key, with "issuers rekey" or "issuers import"',
  tls: 'Replace the TLS files, and send SIGHUP',
  ra: 'Have the RA renew it, and give the new certificate the role with "certs set-ra"',
  'trust-anchor': 'Add its successor with "trust add", and name that in the profiles',
  'upstream-ra': 'Give the issuer a new one, with "issuers add-upstream --replace"',
  'upstream-tls': 'Give the issuer a new one, with "issuers add-upstream --replace"',
  'upstream-trust': 'Give the issuer its successor, with "issuers add-upstream --replace"',
};

/** Those that no later certificate of the same subject has taken over from. */
const RA_CERTIFICATES = `SELECT DISTINCT ON (comparable_subject, names) serial, subject,
  not_before AS "notBefore", not_after AS "notAfter"
  FROM certificates WHERE ra_profiles <> '{}' AND status = 'active' AND not_after > $1
  ORDER BY comparable_subject, names, not_after DESC`;

interface Dated {
  readonly subject: string;
  readonly notBefore: Date;
  readonly notAfter: Date;
}

/** Something that stops working when the first of its certificates ends. */
export interface Dependency {
  readonly kind: keyof typeof REMEDIES;
  /** Never one that a client chooses, since it becomes a label of a metric. */
  readonly name: string;
  readonly certificates: readonly Dated[];
}

export type Expiry = Omit<Dependency, 'certificates'> & Dated;

export const dated = (certificates: readonly Certificate[]): Dated[] =>
  certificates.map(({ subject, notBefore, notAfter }) => ({
    subject: formatName(subject),
    notBefore,
    notAfter,
  }));

/** In a set of anchors, one that has a successor or ended long ago needs no attention. */
export function anchorsInUse(anchors: readonly Certificate[], now: Date): Dated[] {
  return dated(anchors).filter(
    ({ subject, notAfter }, _, all) =>
      later(notAfter, NOTICE) > now &&
      !all.some((other) => other.subject === subject && other.notAfter > notAfter),
  );
}

/** Undefined while all is well. A short-lived certificate is given a quarter of its life. */
function troubleWith({ kind, notBefore, notAfter }: Expiry, now: Date): string | undefined {
  const left = notAfter.getTime() - now.getTime();
  const notice = Math.min(kind === 'ca' ? CA_NOTICE : NOTICE, (notAfter.getTime() - notBefore.getTime()) / 4);
  if (left <= 0) return 'has ended';
  if (kind === 'ca' && isInFuture(notBefore, now)) return 'is not valid yet, unless the clock is wrong';
  return left < notice ? `ends in ${formatSpan(left)}` : undefined;
}

/** Warns, once a day, of the certificates that the gateway needs and cannot renew by itself. */
@Injectable()
export class ExpiryWatch {
  private readonly sources: (() => Promise<Dependency[]>)[] = [() => this.ofCore()];
  private readonly warnedAt = new Map<string, number>();

  constructor(
    private readonly issuers: Issuers,
    private readonly catalog: Catalog,
    private readonly database: Database,
    private readonly tlsFiles: TlsFiles,
    private readonly clock: Clock,
    private readonly log: Log,
    scheduler: Scheduler,
  ) {
    scheduler.every(MINUTE, 'expiry warnings', () => this.warn());
  }

  /** Call while modules initialize. */
  watch(source: () => Promise<Dependency[]>): void {
    this.sources.push(source);
  }

  /** For each dependency, the certificate that ends first. */
  async list(): Promise<Expiry[]> {
    const dependencies = await Promise.all(this.sources.map((source) => source()));
    return dependencies.flat().flatMap(({ kind, name, certificates }) => {
      const [first] = certificates.toSorted((a, b) => a.notAfter.getTime() - b.notAfter.getTime());
      return first ? [{ kind, name, ...first }] : [];
    });
  }

  async warn(): Promise<void> {
    const [now, elapsed] = [this.clock.now(), this.clock.elapsed()];
    for (const [key, at] of this.warnedAt) if (elapsed - at >= DAY) this.warnedAt.delete(key);
    for (const expiry of await this.list()) {
      const { kind, name, subject, notBefore, notAfter } = expiry;
      const trouble = troubleWith(expiry, now);
      const key = [kind, name, notAfter.getTime(), notAfter <= now].join('/');
      if (!trouble || this.warnedAt.has(key)) continue;
      this.warnedAt.set(key, elapsed);
      const fields = { kind, name, subject, notBefore, notAfter, remedy: REMEDIES[kind] };
      this.log.warn(`a certificate ${trouble}`, fields);
    }
  }

  private async ofCore(): Promise<Dependency[]> {
    const now = this.clock.now();
    const { trustAnchors } = await this.catalog.current();
    const ras = await this.database.manager.query<(Dated & { serial: string })[]>(RA_CERTIFICATES, [
      later(now, -NOTICE),
    ]);
    return [
      { kind: 'tls', name: 'tls.certificate', certificates: this.tlsFiles.certificates },
      ...(await this.issuers.list()).map(({ name, current }): Dependency => {
        return { kind: 'ca', name, certificates: dated(current.chain) };
      }),
      ...ras.map((ra): Dependency => ({ kind: 'ra', name: ra.serial, certificates: [ra] })),
      ...trustAnchors.map(({ name, certificates }): Dependency => {
        return {
          kind: 'trust-anchor',
          name,
          certificates: anchorsInUse(certificates.map(decodeCertificate), now),
        };
      }),
    ];
  }
}
