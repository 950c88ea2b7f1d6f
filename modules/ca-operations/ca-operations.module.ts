import { Module } from '@nestjs/common';
import { ImportModule } from '#modules/import/import.module.js';
import { CentralIssuance } from './central-issuance.js';
import { KeyUpdates } from './key-updates.js';
import { LinkResource } from './link-resource.js';
import { TrustAnchors } from './trust-anchors.js';

/** What an operator does as the CA: trusting other CAs, updating a root's key, and issuing unasked. */
@Module({
  imports: [ImportModule],
  providers: [TrustAnchors, KeyUpdates, LinkResource, CentralIssuance],
})
export class CaOperationsModule {}
