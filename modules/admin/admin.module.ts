import { GatewayModule } from '#gateway-module.js';
import { AdminServer } from './admin-server.js';
import { CertificateSearch } from './certificate-search.js';
import { FailedDeliveries } from './deliveries.js';
import { deliveryCommands } from './delivery-commands.js';
import { OperatorRow, ApiKeyRow, SessionRow, ExchangeRow } from './entities.js';
import { Metrics } from './metrics.js';
import { ApiKeys } from './operators/api-keys.js';
import { apiKeyCommands, operatorCommands } from './operators/commands.js';
import { Operators } from './operators/operators.js';
import { Sessions } from './operators/sessions.js';
import { reportCommand } from './report/commands.js';
import { ReportCounts } from './report/counts.js';
import { Holders } from './report/holders.js';
import { LegacyFeatures } from './report/legacy-features.js';
import { Report } from './report/report.js';
import { adminSettings } from './settings.js';
import { Recorder } from './timeline/recorder.js';
import { Timelines } from './timeline/timelines.js';

const ACCOUNTS = [Operators, ApiKeys, Sessions];
const FLEET = [ReportCounts, LegacyFeatures, Report, Holders, CertificateSearch];
const OPERATIONS = [Recorder, Timelines, FailedDeliveries, Metrics];

@GatewayModule({
  providers: [...ACCOUNTS, ...FLEET, ...OPERATIONS, AdminServer],
  settings: [adminSettings],
  entities: [OperatorRow, ApiKeyRow, SessionRow, ExchangeRow],
  commands: [reportCommand, operatorCommands, apiKeyCommands, deliveryCommands],
})
export class AdminModule {}
