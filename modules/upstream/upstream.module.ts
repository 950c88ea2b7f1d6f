import { Module } from '@nestjs/common';
import { ListedRevocations } from './listed-revocations.js';
import { StatusRelay } from './status-relay.js';
import { UpstreamCrls } from './upstream-crls.js';
import { UpstreamRecords } from './upstream-records.js';
import { Upstreams } from './upstreams.js';
import { Withdrawals } from './withdrawals.js';

@Module({
  providers: [Upstreams, UpstreamRecords, StatusRelay, Withdrawals, UpstreamCrls, ListedRevocations],
})
export class UpstreamModule {}
