import { Injectable } from '@nestjs/common';
import { buildRootCertificate } from '#issuers/ca-certificate.js';
import { IssuerStore } from '#issuers/issuer-store.js';
import type { CaKey } from '#issuers/issuer.js';
import { Issuers, keyPlace } from '#issuers/issuers.js';
import { ROOT_VALIDITY, type RootOptions } from '#issuers/local-cas.js';
import type { DigestName } from '#pki/crypto/digest.js';
import { sameKey } from '#pki/crypto/public-key.js';
import { encodeSignatureAlgorithm } from '#pki/crypto/signature-algorithm.js';
import { digestFor } from '#pki/crypto/signature.js';
import {
  decodeCertificate,
  formatFingerprint,
  keyIdentifierOf,
  type Certificate,
} from '#pki/x509/certificate.js';
import type { Crl } from '#pki/x509/crl.js';
import { sameName, type Name } from '#pki/x509/name.js';
import { isIssuedBy } from '#pki/x509/path.js';
import { Clock, SECOND } from '#runtime/clock.js';
import { OperatorError } from '#runtime/operator-error.js';
import { IssuerKeyRow } from '#store/entities/issuers.js';
import { Ledger, type Change } from '#store/ledger.js';
import { Vault } from '#store/vault.js';
import { buildCaChain, labelOf } from './ca-chain.js';
import { CaKeys, type KeyOptions, type StoredKey } from './ca-keys.js';
import { applyAcrossKeys, importCrls } from './crl-import.js';
import { checkIdentity, WaitingKeys, type WaitingKey } from './waiting-keys.js';

export interface CaOffer {
  /** Left out for a key that the issuer has already. */
  readonly key?: StoredKey;
  /** Set where the key has never signed anything. */
  readonly isUnused?: boolean;
  readonly certificates: readonly Certificate[];
  readonly crls: readonly Crl[];
  readonly digest?: DigestName;
}

/** The certificate that is to be installed, and the key that it belongs to. */
interface Match {
  readonly certificate: Certificate;
  readonly key?: StoredKey;
  readonly waiting?: WaitingKey;
  readonly installed?: CaKey;
}

/** Gives an issuer a key and a chain that were made or signed elsewhere. */
@Injectable()
export class CaImport {
  constructor(
    private readonly ledger: Ledger,
    private readonly vault: Vault,
    private readonly issuers: Issuers,
    private readonly store: IssuerStore,
    private readonly keys: CaKeys,
    private readonly waitingKeys: WaitingKeys,
    private readonly clock: Clock,
  ) {}

  /** Creates the issuer, adds its next key, or updates a key that it has. Tells whether the old CA's CRL is still missing. */
  async install(actor: string, name: string, offer: CaOffer): Promise<{ lacksCrl: boolean }> {
    const own = (await this.issuers.find(name))?.keys ?? [];
    const { certificate, key, waiting, installed } = await this.match(name, offer, own);
    const pool = [...offer.certificates, ...own.flatMap(({ chain }) => chain.slice(1))];
    const above = buildCaChain(certificate, pool, offer.crls, this.clock.now()).slice(1);
    await checkIdentity(this.issuers, name, certificate.subject);
    checkSuccession(certificate, installed, own.at(-1));
    const crls = ownCrls(offer.crls, certificate, above);
    const digest =
      offer.digest ??
      waiting?.digest ??
      installed?.signer?.algorithm.digest ??
      digestFor(certificate.publicKey);
    encodeSignatureAlgorithm({ scheme: certificate.publicKey.type, digest }); // Throws unless they go together.
    const chain = [certificate.der, ...above.map(({ der }) => der)] as const;
    const hasPast = !installed && !waiting && !offer.isUnused;

    await this.ledger.write(async (change) => {
      const rest = (await this.waitingKeys.of(name, change.manager)).filter(
        ({ request }) => !waiting?.request.equals(request),
      );
      await this.waitingKeys.save(change, actor, name, rest);
      if ((await change.manager.countBy(IssuerKeyRow, { issuer: name })) !== own.length)
        throw new OperatorError(`The issuer ${name} has just been changed by someone else. Try again.`);
      let id = installed?.id;
      if (id) await this.update(change, actor, id, { chain, key, digest });
      else {
        const isUnknown = hasPast && crls.every(({ number }) => number === undefined);
        // CRL numbers must grow (RFC 5280 §5.2.3). Where the last is unknown, the Unix time is beyond any counter.
        const crlNumber = isUnknown ? BigInt(Math.floor(change.now.getTime() / SECOND)) : undefined;
        id = await this.store.addKey(change, actor, name, { chain, privateKey: key, digest, crlNumber });
      }
      // In the same commit, or the first CRL would make good what the old CA has revoked.
      await importCrls(change, actor, { id, issuer: name }, crls);
      await applyAcrossKeys(change, actor, [id, ...own.map((earlier) => earlier.id)]);
    });
    return { lacksCrl: hasPast && crls.length === 0 };
  }

  /** A self-signed CA, for a key store that `LocalCas` does not know. */
  async createRoot(
    actor: string,
    name: string,
    options: RootOptions & KeyOptions & { subject: Name },
  ): Promise<void> {
    if (await this.issuers.find(name)) throw new OperatorError(`The issuer ${name} exists already.`);
    await checkIdentity(this.issuers, name, options.subject);
    const { key, signer } = await this.keys.create(options);
    const root = await buildRootCertificate(
      options.subject,
      signer,
      this.clock.now(),
      options.validity ?? ROOT_VALIDITY,
    );
    const certificates = [decodeCertificate(root)];
    await this.install(actor, name, { key, isUnused: true, certificates, crls: [], digest: options.digest });
  }

  /** Of several certificates for the key, the one that lasts longest counts. */
  private async match(name: string, { key, certificates }: CaOffer, own: readonly CaKey[]): Promise<Match> {
    if (certificates.length === 0)
      throw new OperatorError("The files hold no certificate. Add the CA's own.");
    const waitingKeys = await this.waitingKeys.of(name);
    const byExpiry = certificates.toSorted((a, b) => Number(b.notAfter) - Number(a.notAfter));
    const installedAs = ({ publicKey }: Certificate): CaKey | undefined =>
      own.find(({ certificate }) => sameKey(certificate.publicKey, publicKey));
    for (const source of key
      ? [{ key, waiting: undefined }]
      : waitingKeys.map((waiting) => ({ ...waiting, waiting }))) {
      for (const certificate of byExpiry) {
        if (await this.keys.matches(source.key, certificate.publicKey))
          return {
            certificate,
            key: source.key,
            waiting: source.waiting,
            installed: installedAs(certificate),
          };
      }
    }
    const renewed = key ? undefined : byExpiry.find(installedAs);
    if (renewed) return { certificate: renewed, installed: installedAs(renewed) };
    if (!key && waitingKeys.length + own.length === 0)
      throw new OperatorError("The files hold no private key. Add the CA's own, or name it with --hsm.");
    const given = certificates.map(({ subject }) => labelOf(subject)).slice(0, 5);
    throw new OperatorError(
      `The ${key ? 'private key' : `key of the issuer ${name}`} does not match any certificate given: ${given.join(', ')}.`,
    );
  }

  private async update(
    change: Change,
    actor: string,
    id: string,
    { chain, key, digest }: { chain: readonly [Buffer, ...Buffer[]]; key?: StoredKey; digest: DigestName },
  ): Promise<void> {
    const row = await change.manager.findOneByOrFail(IssuerKeyRow, { id });
    const isSameKey =
      !key || (row.sealedKey && this.vault.open(keyPlace(id), row.sealedKey).equals(key.material));
    if (isSameKey && row.digest === digest && Buffer.concat(row.chain).equals(Buffer.concat(chain))) return;
    const place = key && { keyStore: key.store, sealedKey: this.vault.seal(keyPlace(id), key.material) };
    await change.manager.update(IssuerKeyRow, id, { chain: [...chain], digest, ...place });
    const details = {
      generation: row.generation,
      fingerprint: formatFingerprint(chain[0]),
      keyStore: key?.store ?? row.keyStore,
      digest,
    };
    change.audit({ actor, action: 'issuer.key-updated', target: row.issuer, details });
    change.reloadCatalog();
  }
}

function checkSuccession(
  certificate: Certificate,
  installed: CaKey | undefined,
  current: CaKey | undefined,
): void {
  if (installed && !installed.keyIdentifier.equals(keyIdentifierOf(certificate))) {
    throw new OperatorError(
      'The new certificate has another subjectKeyIdentifier, so certificates in the field would not find it.',
    );
  }
  if (!installed && current && certificate.notBefore < current.certificate.notBefore) {
    throw new OperatorError(
      `The certificate is older than the one that ${current.issuer} issues under. Import a CA's keys oldest first.`,
    );
  }
}

/** A CRL of a CA above has served to check the chain. Any other is a mistake. */
function ownCrls(crls: readonly Crl[], ca: Certificate, above: readonly Certificate[]): Crl[] {
  const stray = crls.find((crl) => ![ca, ...above].some((signer) => isIssuedBy(crl, signer)));
  if (stray) {
    const cause = sameName(stray.issuer, ca.subject) ? 'was not signed with this key' : 'is from another CA';
    throw new OperatorError(`The CRL of ${labelOf(stray.issuer)} ${cause}.`);
  }
  return crls.filter((crl) => isIssuedBy(crl, ca));
}
