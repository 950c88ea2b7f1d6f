import { randomBytes } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { IssuerStore, type NewKey } from '#issuers/issuer-store.js';
import type { CaKey } from '#issuers/issuer.js';
import { databaseKeyStore, Issuers, keyPlace } from '#issuers/issuers.js';
import type { KeyUpdate } from '#issuers/links.js';
import type { RootOptions } from '#issuers/local-cas.js';
import type { KeyLocation } from '#modules/hsm/index.js';
import { CaKeys } from '#modules/import/index.js';
import type { DigestName } from '#pki/crypto/digest.js';
import { KEY_SPECS, type KeySpec } from '#pki/crypto/key-generation.js';
import { describeKey } from '#pki/crypto/public-key.js';
import type { Signer } from '#pki/crypto/signature.js';
import { isIssuedBy } from '#pki/x509/path.js';
import { Clock } from '#runtime/clock.js';
import { OperatorError } from '#runtime/operator-error.js';
import { Database } from '#store/database.js';
import { IssuerKeyRow } from '#store/entities/issuers.js';
import { Ledger } from '#store/ledger.js';
import { Vault } from '#store/vault.js';
import { buildKeyUpdate } from './link-certificates.js';

/** Of a key in a YubiHSM. */
const LONGEST_LABEL = 40;

export type RekeyOptions = Omit<RootOptions, 'subject'>;

/** Clients that can verify the old key can then verify the new one. */
function specLike({ issuer, certificate: { publicKey } }: CaKey): KeySpec {
  const bits = publicKey.type === 'rsa' ? publicKey.modulusBits : undefined;
  const spec = KEY_SPECS.find((name) =>
    bits ? name.startsWith('rsa-') && Number(name.slice(4)) >= bits : name === describeKey(publicKey),
  );
  if (spec) return spec;
  throw new OperatorError(
    `The issuer ${issuer} has a key of the type ${describeKey(publicKey)}, which cannot be made here. Choose one with --key.`,
  );
}

/** MD5 and its like are not handed down to a new key. */
const inheritedDigest = ({ algorithm: { digest } }: Signer): DigestName | undefined =>
  digest.startsWith('sha') ? digest : undefined;

/** Gives a root CA its next key (RFC 4210 §4.4). The old key stays, to sign its own CRL. */
@Injectable()
export class KeyUpdates {
  constructor(
    private readonly issuers: Issuers,
    private readonly store: IssuerStore,
    private readonly ledger: Ledger,
    private readonly database: Database,
    private readonly keys: CaKeys,
    private readonly vault: Vault,
    private readonly clock: Clock,
  ) {}

  async rekey(actor: string, name: string, options: RekeyOptions = {}): Promise<KeyUpdate> {
    const { current } = await this.issuers.get(name);
    const oldSigner = this.signerOfRoot(current);
    const spec = options.key ?? specLike(current);
    const keepsType = !options.key || options.key === describeKey(oldSigner.publicKey);
    if (options.digest && spec === 'ed25519')
      throw new OperatorError('An Ed25519 key has no choice of hash. Leave out --digest.');
    const { key: privateKey, signer } = await this.keys.create({
      key: spec,
      digest: options.digest ?? (keepsType ? inheritedDigest(oldSigner) : undefined),
      hsm: await this.nextLocation(current),
    });
    const update = await buildKeyUpdate(
      current.certificate,
      oldSigner,
      signer,
      this.clock.now(),
      options.validity,
    );
    const key: NewKey = {
      chain: [update.newWithNew],
      links: update,
      privateKey,
      digest: signer.algorithm.digest,
    };
    await this.ledger.write(async (change) => {
      if ((await change.manager.countBy(IssuerKeyRow, { issuer: name })) !== current.generation)
        throw new OperatorError(`The issuer ${name} has just been given another key. Look at it again.`);
      await this.store.addKey(change, actor, name, key);
    });
    return update;
  }

  /** Where the key is in an HSM, a place beside it. The random part lets a failed update be tried again. */
  private async nextLocation({ id, issuer, generation }: CaKey): Promise<KeyLocation | undefined> {
    const { keyStore, sealedKey } = await this.database.manager.findOneByOrFail(IssuerKeyRow, { id });
    if (!keyStore || !sealedKey || keyStore === databaseKeyStore.name) return undefined;
    const present = this.keys.locationOf({
      store: keyStore,
      material: this.vault.open(keyPlace(id), sealedKey),
    });
    if (!present)
      throw new OperatorError(
        `The issuer ${issuer} has its key in the store ${keyStore}, and this would make one in software.`,
      );
    const { modulePath, token, pin } = present;
    const ending = `-${generation + 1}-${randomBytes(4).toString('hex')}`;
    return { modulePath, token, pin, label: issuer.slice(0, LONGEST_LABEL - ending.length) + ending };
  }

  private signerOfRoot({ issuer, certificate, signer }: CaKey): Signer {
    const refuse = (problem: string): OperatorError => new OperatorError(`The issuer ${issuer} ${problem}.`);
    if (!signer) throw refuse('has its key elsewhere, so it is updated there');
    if (!isIssuedBy(certificate, certificate))
      throw refuse('is not a root. Give it its next key with "issuers csr" and "issuers import"');
    if (certificate.notAfter <= this.clock.now())
      throw refuse('has expired, so its key can no longer vouch for a new one. Create a new issuer');
    return signer;
  }
}
