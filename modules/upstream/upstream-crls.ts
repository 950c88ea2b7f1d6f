import { Injectable } from '@nestjs/common';
import { NoAnswer, transfer } from '#dispatch/client/http.js';
import { ForeignCrls } from '#issuers/foreign-crls.js';
import type { CaKey } from '#issuers/issuer.js';
import { Issuers } from '#issuers/issuers.js';
import { ServerRefusal } from '#modules/protocols/cmp/index.js';
import { attempt } from '#pki/errors.js';
import { readObjects } from '#pki/files/input.js';
import { decodeCertificate, type Certificate } from '#pki/x509/certificate.js';
import { decodeCrl, type Crl } from '#pki/x509/crl.js';
import { ExtensionId, extensionValue } from '#pki/x509/extensions.js';
import { readGeneralName } from '#pki/x509/general-name.js';
import { sameName } from '#pki/x509/name.js';
import { isIssuedBy } from '#pki/x509/path.js';
import { Clock, later, MINUTE, SECOND } from '#runtime/clock.js';
import { Jobs } from '#runtime/jobs.js';
import { Log } from '#runtime/log.js';
import { Scheduler } from '#runtime/scheduler.js';
import { Database } from '#store/database.js';
import { CertificateRow } from '#store/entities/certificates.js';
import { ListedRevocations } from './listed-revocations.js';
import { UpstreamIssuer } from './upstream-issuer.js';

export const FETCH_INTERVAL = 5 * MINUTE;
const TASK = 'upstream CRLs';

/** The first HTTP address among the distribution points (RFC 5280 §4.2.1.13). */
function crlAddressIn({ extensions }: Certificate): string | undefined {
  return extensionValue(extensions, ExtensionId.crlDistributionPoints)
    ?.items('distribution points')
    .flatMap((point) => point.fields('distribution point').explicit(0) ?? [])
    .flatMap((name) => (name.contextTag === 0 ? name.children.map(readGeneralName) : []))
    .find(({ type, value }) => type === 'uri' && /^https?:/i.test(value) && URL.canParse(value))?.value;
}

/** Keeps a copy of each upstream CA's CRL, which the gateway serves like its own. */
@Injectable()
export class UpstreamCrls {
  private readonly jobs: Jobs;

  constructor(
    private readonly database: Database,
    private readonly issuers: Issuers,
    private readonly foreignCrls: ForeignCrls,
    private readonly listed: ListedRevocations,
    private readonly clock: Clock,
    private readonly log: Log,
    scheduler: Scheduler,
  ) {
    this.jobs = new Jobs(TASK, log);
    scheduler.every(SECOND, TASK, (stopping) => this.jobs.run(stopping, () => this.fetchDue()));
  }

  /** Returns what went wrong. One key without a CRL does not hold up the others. */
  async fetch(issuer: UpstreamIssuer): Promise<string[]> {
    const problems: string[] = [];
    for (const key of issuer.keys) {
      try {
        const crl = await this.obtain(issuer, key);
        const problem = crl && (await this.keep(issuer, key, crl));
        if (problem) problems.push(problem);
      } catch (error) {
        if (!(error instanceof NoAnswer || error instanceof ServerRefusal)) throw error;
        problems.push(error.message);
      }
    }
    return problems;
  }

  private async fetchDue(): Promise<boolean> {
    const upstreams = (await this.issuers.list()).filter((issuer) => issuer instanceof UpstreamIssuer);
    for (const issuer of upstreams) {
      if (this.jobs.has(issuer.name) || !(await this.claim(issuer))) continue;
      this.jobs.start(issuer.name, async () => {
        for (const error of await this.fetch(issuer))
          this.log.warn('no CRL from an upstream CA', { issuer: issuer.name, error });
      });
    }
    if (this.jobs.size > 0) await this.jobs.pause(SECOND);
    return false;
  }

  /** The instance that moves the date on does the fetching. One too far ahead was set before the clock was put back. */
  private async claim({ name }: UpstreamIssuer): Promise<boolean> {
    const now = this.clock.now();
    const [, claimed] = await this.database.manager.query<[unknown, number]>(
      'UPDATE upstream_crl_fetches SET due_at = $3 WHERE issuer = $1 AND (due_at <= $2 OR due_at > $4)',
      [name, now, later(now, FETCH_INTERVAL), later(now, 2 * FETCH_INTERVAL)],
    );
    return claimed > 0;
  }

  /** From the address in the key's newest certificate, since few CAs give it over CMP, and then only for the present key. */
  private async obtain(issuer: UpstreamIssuer, key: CaKey): Promise<Crl | undefined> {
    const newest = await this.database.manager.findOne(CertificateRow, {
      where: { keyId: key.id },
      order: { id: 'DESC' },
    });
    const url = newest && attempt(() => crlAddressIn(decodeCertificate(newest.der)));
    try {
      if (url) return await download(url, issuer);
    } catch (error) {
      if (key !== issuer.current || !(error instanceof NoAnswer)) throw error;
    }
    if (key !== issuer.current) return undefined;
    const crl = await issuer.client.currentCrl();
    if (!crl) throw new NoAnswer('The CA gives no CRL over CMP, and none was found at a distribution point.');
    return crl;
  }

  private async keep({ keys }: UpstreamIssuer, key: CaKey, crl: Crl): Promise<string | undefined> {
    if (!isIssuedBy(crl, key.certificate))
      return 'The CRL is not signed by the issuing CA that is known so far.';
    const result = await this.foreignCrls.store('gateway', crl);
    if (result !== 'stored' && result !== 'not-newer') return `The CRL was not stored (${result}).`;
    await this.listed.adopt(keys.filter(({ certificate }) => sameName(certificate.subject, crl.issuer)));
    return undefined;
  }
}

async function download(url: string, { server }: UpstreamIssuer): Promise<Crl> {
  const { trusted, tlsTrusted, proxy } = server;
  const { status, body } = await transfer({ url, trusted, tlsTrusted, proxy });
  const crl = attempt(() => readObjects(body).map(({ bytes }) => decodeCrl(bytes)))?.[0];
  if (!crl) throw new NoAnswer(`The answer from ${url}, with HTTP status ${status}, is not a CRL.`);
  return crl;
}
