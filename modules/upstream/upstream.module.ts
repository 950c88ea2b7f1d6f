import { GatewayModule } from '#gateway-module.js';
import { upstreamCommands } from './commands.js';
import { UpstreamCertificateRow, UpstreamCrlFetchRow } from './entities.js';
import { UpstreamExpiries } from './expiries.js';
import { ListedRevocations } from './listed-revocations.js';
import { Rejections } from './rejections.js';
import { RevocationSender } from './revocation-sender.js';
import { StatusRelay } from './status-relay.js';
import { UpstreamCrls } from './upstream-crls.js';
import { UpstreamRecords } from './upstream-records.js';
import { Upstreams } from './upstreams.js';
import { Withdrawals } from './withdrawals.js';

@GatewayModule({
  providers: [
    Upstreams,
    UpstreamExpiries,
    UpstreamRecords,
    StatusRelay,
    RevocationSender,
    Rejections,
    Withdrawals,
    UpstreamCrls,
    ListedRevocations,
  ],
  entities: [UpstreamCertificateRow, UpstreamCrlFetchRow],
  commands: [upstreamCommands],
})
export class UpstreamModule {}
