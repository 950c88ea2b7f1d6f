import { Module } from '@nestjs/common';
import { AdminServer } from './admin-server.js';
import { CertificateSearch } from './certificate-search.js';
import { FailedDeliveries } from './deliveries.js';
import { Metrics } from './metrics.js';
import { ApiKeys } from './operators/api-keys.js';
import { Operators } from './operators/operators.js';
import { Sessions } from './operators/sessions.js';
import { ReportCounts } from './report/counts.js';
import { Holders } from './report/holders.js';
import { Report } from './report/report.js';
import { Recorder } from './timeline/recorder.js';
import { Timelines } from './timeline/timelines.js';

const ACCOUNTS = [Operators, ApiKeys, Sessions];
const FLEET = [ReportCounts, Report, Holders, CertificateSearch];
const OPERATIONS = [Recorder, Timelines, FailedDeliveries, Metrics];

@Module({ providers: [...ACCOUNTS, ...FLEET, ...OPERATIONS, AdminServer] })
export class AdminModule {}
