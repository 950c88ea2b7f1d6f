import { Injectable } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import { firstProblem, objectName } from '#config/values.js';
import { CA_KEY_USAGE } from '#issuers/ca-certificate.js';
import { IssuerStore } from '#issuers/issuer-store.js';
import { Issuers, issuerSettingsPlace } from '#issuers/issuers.js';
import { LOCAL } from '#issuers/local-issuer.js';
import type { DigestName } from '#pki/crypto/digest.js';
import { keyFingerprint } from '#pki/crypto/public-key.js';
import { buildPkcs10 } from '#pki/csr/pkcs10-builder.js';
import { quoted } from '#pki/text.js';
import { basicConstraints } from '#pki/x509/extension-builder.js';
import { formatName, isEmptyName, sameName, type Name } from '#pki/x509/name.js';
import { OperatorError } from '#runtime/operator-error.js';
import { Database } from '#store/database.js';
import { IssuerRow } from '#store/entities/issuers.js';
import { Ledger, type Change } from '#store/ledger.js';
import { Vault } from '#store/vault.js';
import { labelOf } from './ca-chain.js';
import { CaKeys, type KeyOptions, type StoredKey } from './ca-keys.js';

/** A key whose certificate has yet to come back from the CA above. */
export interface WaitingKey {
  readonly key: StoredKey;
  readonly digest: DigestName;
  readonly request: Buffer;
}

/** An issuer keeps one subject, and no two share one: messages find their CA by it. */
export async function checkIdentity(issuers: Issuers, name: string, subject: Name): Promise<void> {
  const { error } = objectName.safeParse(name);
  if (error) throw new OperatorError(`The name ${quoted(name)} ${firstProblem(error).problem}.`);
  if (isEmptyName(subject)) throw new OperatorError('The subject of a CA cannot be empty.');
  const namesake = (await issuers.keysNamed(subject)).find(({ issuer }) => issuer !== name);
  if (namesake)
    throw new OperatorError(`The issuer ${namesake.issuer} already has the subject ${labelOf(subject)}.`);
  const own = (await issuers.find(name))?.current.certificate.subject;
  if (own && !sameName(own, subject))
    throw new OperatorError(`The issuer ${name} exists already, as ${labelOf(own)}. Choose another name.`);
}

/** Makes keys for a CA above to certify, and keeps them in the issuer's sealed settings until it has. */
@Injectable()
export class WaitingKeys {
  constructor(
    private readonly database: Database,
    private readonly ledger: Ledger,
    private readonly vault: Vault,
    private readonly issuers: Issuers,
    private readonly store: IssuerStore,
    private readonly keys: CaKeys,
  ) {}

  /** Returns the PKCS#10 request. Without any option, a request that already waits is given again. */
  async request(actor: string, name: string, options: KeyOptions & { subject?: Name }): Promise<Buffer> {
    const last = (await this.of(name)).at(-1);
    if (last && !(options.subject ?? options.key ?? options.digest ?? options.hsm)) return last.request;
    const subject = options.subject ?? (await this.issuers.find(name))?.current.certificate.subject;
    if (!subject) throw new OperatorError('Name the CA with --subject.');
    await checkIdentity(this.issuers, name, subject);
    const { key, signer } = await this.keys.create(options);
    const request = await buildPkcs10(
      { subject, extensions: [basicConstraints(true), CA_KEY_USAGE] },
      signer,
    );
    await this.ledger.write(async (change) => {
      // Earlier keys stay, since their requests may be on the way to a ceremony.
      const waiting = [
        ...(await this.of(name, change.manager)),
        { key, digest: signer.algorithm.digest, request },
      ];
      await this.save(change, actor, name, waiting);
      const details = {
        subject: formatName(subject),
        keyStore: key.store,
        keyFingerprint: keyFingerprint(signer.publicKey).toString('hex'),
      };
      change.audit({ actor, action: 'issuer.key-requested', target: name, details });
    });
    return request;
  }

  /** Oldest first. */
  async of(name: string, manager: EntityManager = this.database.manager): Promise<readonly WaitingKey[]> {
    const row = await manager.findOneBy(IssuerRow, { name });
    if (row && row.kind !== LOCAL)
      throw new OperatorError(`The issuer ${name} is of the kind ${row.kind}, and has no key here.`);
    const settings =
      row?.sealedSettings && this.vault.openValue(issuerSettingsPlace(name), row.sealedSettings);
    return (settings as { waitingKeys: WaitingKey[] } | null | undefined)?.waitingKeys ?? [];
  }

  /** Creates the issuer if need be. */
  async save(change: Change, actor: string, name: string, waitingKeys: readonly WaitingKey[]): Promise<void> {
    if (!(await change.manager.existsBy(IssuerRow, { name })))
      await this.store.addIssuer(change, actor, name, LOCAL);
    const sealedSettings =
      waitingKeys.length > 0 ? this.vault.sealValue(issuerSettingsPlace(name), { waitingKeys }) : null;
    await change.manager.update(IssuerRow, name, { sealedSettings });
  }
}
