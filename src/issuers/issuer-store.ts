import { Injectable } from '@nestjs/common';
import { firstProblem, objectName } from '#config/values.js';
import type { DigestName } from '#pki/crypto/digest.js';
import { quoted } from '#pki/text.js';
import { formatFingerprint } from '#pki/x509/certificate.js';
import { newId } from '#runtime/ids.js';
import { OperatorError } from '#runtime/operator-error.js';
import { CrlRow, IssuerKeyRow, IssuerRow } from '#store/entities/issuers.js';
import type { Change } from '#store/ledger.js';
import { insertRows } from '#store/rows.js';
import { Vault } from '#store/vault.js';
import type { CaKey } from './issuer.js';
import { issuerSettingsPlace, keyPlace } from './issuers.js';

export interface NewKey {
  /** The CA's own certificate first. */
  readonly chain: readonly [Buffer, ...Buffer[]];
  readonly privateKey?: { readonly store: string; readonly material: Buffer };
  readonly digest: DigestName;
  readonly links?: CaKey['links'];
  /** The last CRL number that this key has used elsewhere. */
  readonly crlNumber?: bigint;
}

/** Writes issuers and their keys, of whatever kind. */
@Injectable()
export class IssuerStore {
  constructor(private readonly vault: Vault) {}

  async addIssuer(
    change: Change,
    actor: string,
    name: string,
    kind: string,
    settings?: unknown,
  ): Promise<void> {
    const { error } = objectName.safeParse(name);
    if (error) throw new OperatorError(`The name ${quoted(name)} ${firstProblem(error).problem}.`);
    if (await change.manager.existsBy(IssuerRow, { name }))
      throw new OperatorError(`The issuer ${name} exists already.`);
    const sealedSettings =
      settings === undefined ? null : this.vault.sealValue(issuerSettingsPlace(name), settings);
    await insertRows(change.manager, IssuerRow, [{ name, kind, sealedSettings, createdAt: change.now }]);
    change.audit({ actor, action: 'issuer.created', target: name, details: { kind } });
    change.reloadCatalog();
  }

  /** Adds the next generation, which issues from then on. Returns its id. */
  async addKey(change: Change, actor: string, issuer: string, key: NewKey): Promise<string> {
    const { manager, now } = change;
    const id = newId();
    const generation = (await manager.countBy(IssuerKeyRow, { issuer })) + 1;
    await insertRows(manager, IssuerKeyRow, [
      {
        id,
        issuer,
        generation,
        chain: [...key.chain],
        keyStore: key.privateKey?.store ?? null,
        sealedKey: key.privateKey ? this.vault.seal(keyPlace(id), key.privateKey.material) : null,
        digest: key.digest,
        oldWithNew: key.links?.oldWithNew ?? null,
        newWithOld: key.links?.newWithOld ?? null,
        revocationChanges: 0,
        createdAt: now,
      },
    ]);
    const number = String(key.crlNumber ?? 0n);
    await insertRows(manager, CrlRow, [
      { keyId: id, number, coveredChanges: 0, thisUpdate: null, nextUpdate: null, der: null },
    ]);
    change.audit({
      actor,
      action: 'issuer.key-added',
      target: issuer,
      details: { generation, fingerprint: formatFingerprint(key.chain[0]) },
    });
    change.outbox.announce({ type: 'issuer.key-added', id, issuer });
    change.reloadCatalog();
    return id;
  }
}
