import type { Order } from '#issuers/issuer.js';
import { OperatorError } from '#runtime/operator-error.js';
import type { Change } from '#store/ledger.js';
import type { Channel } from '#store/outbox-batch.js';
import type { Vault } from '#store/vault.js';
import { claimRequest } from './deferred-issuance.js';
import { findRequest } from './open-requests.js';
import { unsealRequest } from './request-rows.js';

/** An order that a remote issuer was given, and whose certificate nobody may get any more. */
export interface WithdrawnOrder {
  readonly issuer: string;
  readonly profile: string;
  readonly order: Order;
  /** Every attempt drew an unproven refusal, so nothing suggests that there is a certificate. */
  readonly onlyRefused?: boolean;
}

export const WITHDRAWALS: Channel<WithdrawnOrder> = {
  name: 'withdrawals',
  describe: ({ issuer, order }) =>
    `revoke what ${issuer} may have issued for the rejected request ${order.id}`,
  lane: ({ issuer }) => issuer,
  carriesRevocation: ({ onlyRefused }) => !onlyRefused,
};

/** Takes an approved request back from its issuer. Call in the change that refuses the request. */
export async function withdraw(change: Change, vault: Vault, id: string): Promise<void> {
  if (!(await claimRequest(change.manager, id, change.now)))
    throw new OperatorError(
      `The issuer is being asked about the request ${id} right now. Try again in a minute.`,
    );
  // Read under the claim, since an attempt stores its order outside the ledger.
  const row = await findRequest(change.manager, id);
  const { order, request } = row ? unsealRequest(vault, row) : {};
  if (!order) return;
  const { content, state, grant, onlyRefused } = order;
  change.outbox.enqueue(WITHDRAWALS, {
    issuer: grant.profile.issuer,
    profile: grant.profile.name,
    // A repeat is recognized only if it is the same in every part.
    order: { id, content, state, publish: request?.publish },
    onlyRefused,
  });
}
