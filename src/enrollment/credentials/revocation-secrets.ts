import { Injectable } from '@nestjs/common';
import { secretsEqual } from '#pki/crypto/digest.js';
import { LASTING_RECORDS } from '#store/audit-archiver.js';
import { CertificateRow } from '#store/entities/certificates.js';
import { TokenRow } from '#store/entities/policy.js';
import { Ledger, type Change } from '#store/ledger.js';
import { selectRows, selectWhereIn } from '#store/rows.js';
import { Vault } from '#store/vault.js';
import { inLineOf } from '../certificates/certificate-matcher.js';
import { isSameHolder } from '../policy/certificate-rights.js';
import {
  checkCredentialStatus,
  loadCredentialStatus,
  type CredentialStatus,
} from '../policy/credential-status.js';
import { Refusal } from '../refusal.js';
import { identify, type Requester } from '../requester.js';
import { openRevocationSecret, useRevocationSecret } from './revocation-secret-use.js';
import { revocationSecretPlace } from './tokens.js';

const AUDIT_ACTION = 'revocation-secret.set';

export interface SecretChange {
  readonly requester: Requester;
  readonly secret: Buffer;
  /** A hash of the protected message. A replay changes nothing, so it cannot bring back an old secret. */
  readonly fingerprint: Buffer;
}

interface Owners {
  readonly certificates?: readonly CertificateRow[];
  readonly token?: TokenRow;
}

/** Lets a client choose the secret that revokes its certificates (RFC 4210 Appendix B). */
@Injectable()
export class RevocationSecrets {
  constructor(
    private readonly ledger: Ledger,
    private readonly vault: Vault,
  ) {}

  /** For the certificates that these requests got, while they wait for confirmation. The caller has checked whose they are. */
  setForUnconfirmed(wish: SecretChange, requests: readonly { requestId: string }[]): Promise<void> {
    return this.set(wish, async ({ manager, now }, credentialStatus) => {
      checkCredentialStatus(credentialStatus, 'finish', now);
      const ids = requests.map(({ requestId }) => requestId);
      const rows = await selectWhereIn(manager, CertificateRow, 'request_id', ids);
      return { certificates: rows.filter(({ status }) => status === 'unconfirmed') };
    });
  }

  /** For what the requester could revoke anyway, or for the one certificate that a token has still to get. */
  setForOwn(wish: SecretChange): Promise<void> {
    const { requester } = wish;
    return this.set(wish, async (change, credentialStatus) => {
      const { holder, token } = credentialStatus;
      checkCredentialStatus(credentialStatus, token ? 'new' : 'act', change.now);
      if (holder) {
        const line = await this.lineOf(change, holder.id);
        return { certificates: line.filter((row) => isSameHolder(credentialStatus, row)) };
      }
      if (requester.kind === 'token' && token?.uses === 1) return { token };
      if (requester.kind !== 'revocation-secret') return {};
      const spent = await useRevocationSecret(change, this.vault, requester);
      if (spent) throw spent;
      const line = await this.lineOf(change, requester.certificateId);
      const present = openRevocationSecret(
        this.vault,
        line.find(({ id }) => id === requester.certificateId),
      );
      const sharesIt = (row: CertificateRow): boolean => {
        const own = openRevocationSecret(this.vault, row);
        return own !== undefined && present !== undefined && secretsEqual(own, present);
      };
      return { certificates: line.filter(sharesIt) };
    });
  }

  private set(
    { requester, secret, fingerprint }: SecretChange,
    findOwners: (change: Change, credentialStatus: CredentialStatus) => Promise<Owners>,
  ): Promise<void> {
    const target = fingerprint.toString('hex');
    const sealedFor = (id: string): { sealedRevocationSecret: Buffer } => ({
      sealedRevocationSecret: this.vault.seal(revocationSecretPlace(id), secret),
    });
    return this.ledger.write(async (change) => {
      const { manager } = change;
      const seen = `SELECT 1 FROM ${LASTING_RECORDS} WHERE action = '${AUDIT_ACTION}' AND target = $1`;
      if ((await manager.query<unknown[]>(seen, [target])).length > 0) return;
      const { certificates = [], token } = await findOwners(
        change,
        await loadCredentialStatus(manager, { requester }),
      );
      if (certificates.length === 0 && !token) {
        throw new Refusal(
          'not-authorized',
          'This sender has no certificate to set a revocation passphrase for. Send it with the request or its confirmation, or sign with the certificate.',
        );
      }
      for (const { id } of certificates)
        await manager.update(CertificateRow, id, { ...sealedFor(id), revocationSecretSetAt: change.now });
      if (token) await manager.update(TokenRow, token.id, sealedFor(token.id));
      const details = { certificates: certificates.map(({ serial }) => serial), token: token?.reference };
      change.audit({ actor: identify(requester).label, action: AUDIT_ACTION, target, details });
    });
  }

  private lineOf({ manager }: Change, certificateId: string): Promise<CertificateRow[]> {
    return selectRows(manager, CertificateRow, `WHERE ${inLineOf('$1')} AND status <> 'revoked'`, [
      certificateId,
    ]);
  }
}
