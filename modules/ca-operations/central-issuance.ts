import { randomBytes } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { operatorOrigin } from '#enrollment/certificates/certificates.js';
import { Enrollment } from '#enrollment/enrollment.js';
import { findRequest } from '#enrollment/issuance/open-requests.js';
import { OutcomeReader } from '#enrollment/issuance/outcome-reader.js';
import type { EnrollmentOutcome } from '#enrollment/model.js';
import { DEFAULT_PROFILE } from '#enrollment/profiles/initial-profiles.js';
import { Profiles } from '#enrollment/profiles/profiles.js';
import { identify } from '#enrollment/requester.js';
import { Issuers } from '#issuers/issuers.js';
import type { KeySpec } from '#pki/crypto/key-generation.js';
import type { Pkcs12Content } from '#pki/files/pkcs12-writer.js';
import { quoted } from '#pki/text.js';
import type { GeneralName } from '#pki/x509/general-name.js';
import type { Name } from '#pki/x509/name.js';
import { Clock, later } from '#runtime/clock.js';
import { OperatorError } from '#runtime/operator-error.js';
import { Database } from '#store/database.js';
import { Ledger } from '#store/ledger.js';

export interface IssueOptions {
  readonly subject?: Name;
  readonly names?: readonly GeneralName[];
  readonly profile?: string;
  readonly key?: KeySpec;
  readonly validity?: number;
}

export type Delivery =
  | ({
      readonly kind: 'issued';
      readonly requestId: string;
      readonly serial: string;
      readonly issuer: string;
    } & Pkcs12Content)
  | { readonly kind: 'pending'; readonly requestId: string; readonly message: string };

/** The centralized scheme (RFC 4210 §4.2.2.1): the CA begins, makes the key, and wants no confirmation. Policy is the same as for any request. */
@Injectable()
export class CentralIssuance {
  constructor(
    private readonly enrollment: Enrollment,
    private readonly outcomes: OutcomeReader,
    private readonly profiles: Profiles,
    private readonly issuers: Issuers,
    private readonly ledger: Ledger,
    private readonly database: Database,
    private readonly clock: Clock,
  ) {}

  async issue(
    operator: string,
    { subject, names = [], profile, key, validity }: IssueOptions,
  ): Promise<Delivery> {
    const { name } = await this.profiles.get(profile ?? DEFAULT_PROFILE);
    const outcome = await this.enrollment.enroll({
      kind: 'initial',
      requester: { kind: 'operator', name: operator },
      origin: { ...operatorOrigin('command'), profile: name },
      repeat: { fingerprint: randomBytes(32) },
      subject,
      names,
      key: { kind: 'generated', spec: key },
      extensions: [],
      validity: validity === undefined ? undefined : { notAfter: later(this.clock.now(), validity) },
      confirmation: 'none',
    });
    return this.deliver(operator, outcome);
  }

  /** For a request that had to wait. Other requests hold keys too, so only the operator's own will do. */
  async collect(operator: string, requestId: string): Promise<Delivery> {
    const row = await findRequest(this.database.manager, requestId);
    if (row?.kind !== 'initial' || row.credential !== identify({ kind: 'operator', name: operator }).key)
      throw new OperatorError(`${quoted(requestId)} is no request that ${operator} made with "certs issue".`);
    return this.deliver(operator, await this.outcomes.of(row));
  }

  private async deliver(operator: string, outcome: EnrollmentOutcome): Promise<Delivery> {
    if (outcome.kind === 'pending') return outcome;
    if (outcome.kind === 'refused') throw new OperatorError(outcome.message);
    if (outcome.kind === 'challenged') throw new Error('A generated key needs no proof of possession.');
    const { requestId, serial, certificate, privateKey } = outcome;
    if (!privateKey)
      throw new OperatorError(
        `The key of the certificate ${serial} is no longer kept. Revoke it, and issue another.`,
      );
    const { issuer, chain } = await this.issuers.key(outcome.keyId);
    await this.ledger.write((change) =>
      change.audit({ actor: `operator ${operator}`, action: 'key.exported', target: serial }),
    );
    return {
      kind: 'issued',
      requestId,
      serial,
      issuer,
      certificate,
      privateKey,
      chain: chain.map(({ der }) => der),
    };
  }
}
