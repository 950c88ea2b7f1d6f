import { GatewayModule } from '#gateway-module.js';
import { ImportModule } from '#modules/import/index.js';
import { CentralIssuance } from './central-issuance.js';
import { issueCommand } from './issue-command.js';
import { KeyUpdates } from './key-updates.js';
import { LinkResource } from './link-resource.js';
import { rekeyCommand } from './rekey-command.js';
import { TrustAnchors } from './trust-anchors.js';
import { trustCommands } from './trust-commands.js';

/** What an operator does as the CA: trusting other CAs, updating a root's key, and issuing unasked. */
@GatewayModule({
  imports: [ImportModule],
  providers: [TrustAnchors, KeyUpdates, LinkResource, CentralIssuance],
  commands: [trustCommands, rekeyCommand, issueCommand],
})
export class CaOperationsModule {}
