import { ClockRecovery } from '#enrollment/clock-recovery.js';
import { ExpiryWatch } from '#enrollment/expiry-watch.js';
import { ClockWatch } from '#store/clock-watch.js';
import { Module, type DynamicModule } from '@nestjs/common';
import { Settings } from '#config/settings.js';
import { Dispatcher } from '#dispatch/dispatcher.js';
import { LateAnswers } from '#dispatch/late-answers.js';
import { Registry } from '#dispatch/registry.js';
import { Server } from '#dispatch/server.js';
import { FramedExchange } from '#dispatch/tcp/framed-exchange.js';
import { PollReferences } from '#dispatch/tcp/poll-references.js';
import { AnnouncementContents } from '#enrollment/certificates/announcement-contents.js';
import { CertificateFinder } from '#enrollment/certificates/certificate-finder.js';
import { Certificates } from '#enrollment/certificates/certificates.js';
import { KeyBars } from '#enrollment/certificates/key-bars.js';
import { Authenticator } from '#enrollment/credentials/authenticator.js';
import { ExternalTrust } from '#enrollment/credentials/external-trust.js';
import { SharedTokens } from '#enrollment/credentials/shared-tokens.js';
import { Tokens } from '#enrollment/credentials/tokens.js';
import { Deadlines } from '#enrollment/deadlines.js';
import { Enrollment } from '#enrollment/enrollment.js';
import { Installation } from '#enrollment/installation.js';
import { Admission } from '#enrollment/issuance/admission.js';
import { Approvals } from '#enrollment/issuance/approvals.js';
import { Challenges } from '#enrollment/issuance/challenges.js';
import { DeferredIssuance } from '#enrollment/issuance/deferred-issuance.js';
import { IssuanceRecords } from '#enrollment/issuance/issuance-records.js';
import { OpenRequests } from '#enrollment/issuance/open-requests.js';
import { OutcomeReader } from '#enrollment/issuance/outcome-reader.js';
import { Recovery } from '#enrollment/issuance/recovery.js';
import { Policy } from '#enrollment/policy/policy.js';
import { MessageProfiles } from '#enrollment/profiles/message-profiles.js';
import { Profiles } from '#enrollment/profiles/profiles.js';
import { RefusalLog } from '#enrollment/refusal-log.js';
import { Requests } from '#enrollment/requests.js';
import { RespondingCas } from '#enrollment/responding-ca.js';
import { Retention } from '#enrollment/retention.js';
import { Revocation } from '#enrollment/revocation.js';
import { Transactions } from '#enrollment/transactions.js';
import { Crls } from '#issuers/crls.js';
import { ForeignCrls } from '#issuers/foreign-crls.js';
import { GatewayKeys } from '#issuers/gateway-keys.js';
import { IssuerStore } from '#issuers/issuer-store.js';
import { Issuers } from '#issuers/issuers.js';
import { LocalCas } from '#issuers/local-cas.js';
import { Clock } from '#runtime/clock.js';
import { Log } from '#runtime/log.js';
import { Readiness } from '#runtime/readiness.js';
import { Scheduler } from '#runtime/scheduler.js';
import { TlsFiles } from '#runtime/tls.js';
import { AuditArchiver } from '#store/audit-archiver.js';
import { AuditTrail } from '#store/audit-trail.js';
import { Catalog } from '#store/catalog.js';
import { CommitChecks } from '#store/commit-checks.js';
import { Database } from '#store/database.js';
import { Ledger } from '#store/ledger.js';
import { Outbox } from '#store/outbox.js';
import { Vault } from '#store/vault.js';
import { ModuleParts } from './gateway-module.js';

/** What is opened before any module, and closed after the last. */
export interface Foundation {
  readonly settings: Settings;
  readonly parts: ModuleParts;
  readonly clock: Clock;
  readonly log: Log;
  readonly database: Database;
  readonly vault: Vault;
}

const STORE = [
  Scheduler,
  Catalog,
  Ledger,
  ClockWatch,
  Outbox,
  AuditTrail,
  AuditArchiver,
  Readiness,
  CommitChecks,
];
const ISSUERS = [Issuers, IssuerStore, LocalCas, GatewayKeys, Crls, ForeignCrls];
const POLICY = [
  Installation,
  Profiles,
  Tokens,
  SharedTokens,
  ExternalTrust,
  Authenticator,
  RespondingCas,
  Policy,
];
const ISSUANCE = [
  Enrollment,
  Admission,
  IssuanceRecords,
  OutcomeReader,
  OpenRequests,
  DeferredIssuance,
  Approvals,
  AnnouncementContents,
  Challenges,
  Recovery,
];
const AFTERCARE = [
  CertificateFinder,
  Certificates,
  KeyBars,
  Requests,
  Transactions,
  Revocation,
  Deadlines,
  Retention,
  ClockRecovery,
  ExpiryWatch,
  RefusalLog,
];
const DISPATCH = [Registry, Dispatcher, LateAnswers, FramedExchange, PollReferences, Server];

/** The services that every module may inject. */
@Module({})
export class CoreModule {
  static on({ settings, parts, clock, log, database, vault }: Foundation): DynamicModule {
    const providers = [
      { provide: Settings, useValue: settings },
      { provide: ModuleParts, useValue: parts },
      { provide: MessageProfiles, useValue: new MessageProfiles(parts.messageProfiles) },
      { provide: Clock, useValue: clock },
      { provide: Log, useValue: log },
      { provide: TlsFiles, useValue: new TlsFiles(settings.values.tls, clock, log) },
      { provide: Database, useValue: database },
      { provide: Vault, useValue: vault },
      ...[STORE, ISSUERS, POLICY, ISSUANCE, AFTERCARE, DISPATCH].flat(),
    ];
    return { module: CoreModule, global: true, providers, exports: providers };
  }
}
