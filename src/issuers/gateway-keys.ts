import { Injectable } from '@nestjs/common';
import { exportPrivateKey, importPrivateKey } from '#pki/crypto/key-generation.js';
import { publicKeyOf } from '#pki/crypto/public-key.js';
import { createSigner } from '#pki/crypto/signature.js';
import { decodeCertificate } from '#pki/x509/certificate.js';
import { Clock, DAY, HOUR, isInLastThird, later } from '#runtime/clock.js';
import { newId } from '#runtime/ids.js';
import { Catalog } from '#store/catalog.js';
import { CertificateRow } from '#store/entities/certificates.js';
import { GatewayCredentialRow } from '#store/entities/issuers.js';
import { Ledger } from '#store/ledger.js';
import { insertRows } from '#store/rows.js';
import { Vault } from '#store/vault.js';
import { certificateRow } from './certificate-row.js';
import {
  CREDENTIAL_PURPOSES,
  ENCRYPTION_PURPOSES,
  type GatewayKeyPurpose,
  type Purpose,
} from './gateway-key-purposes.js';
import { gatewaySubject } from './gateway-subjects.js';
import {
  IssuerUnavailable,
  type CaKey,
  type GatewayKey,
  type Issuer,
  type Order,
  type Responder,
} from './issuer.js';
import { DEFAULT_ISSUER, Issuers } from './issuers.js';
import { placeOrder } from './ordering.js';

const VALIDITY = 2 * 365 * DAY;

interface Credential extends Omit<GatewayKey, 'chain'> {
  readonly keyId: string;
  readonly purpose: string;
}

const place = (certificateId: string): string => `gateway_credentials/${certificateId}`;

/**
 * The gateway's own keys, certified by each issuer when first needed and again in the last third of
 * their life. Answers are signed with one of them, so that the CA key signs nothing a stranger can shape.
 */
@Injectable()
export class GatewayKeys {
  private readonly stored: () => Promise<Credential[]>;
  private readonly creating = new Map<string, Promise<void>>();
  private readonly responders = new WeakMap<Credential, Responder>();

  constructor(
    catalog: Catalog,
    private readonly issuers: Issuers,
    private readonly ledger: Ledger,
    private readonly vault: Vault,
    private readonly clock: Clock,
  ) {
    this.stored = catalog.derive(({ credentials }) =>
      credentials.map(({ certificateId, keyId, purpose, certificate, sealedKey }) => ({
        keyId,
        purpose,
        certificate: decodeCertificate(certificate),
        privateKey: importPrivateKey(vault.open(place(certificateId), sealedKey)),
      })),
    );
  }

  /** Who signs answers in the name of this issuer. */
  async responder(issuer: Issuer): Promise<Responder> {
    if (issuer.responder) return issuer.responder;
    const local = await this.certifierFor(issuer);
    const credential = await this.currentOf(local, 'signing');
    let responder = this.responders.get(credential);
    if (!responder) {
      const { certificate, privateKey } = credential;
      // Clients of a CA that signs with SHA-1 may know nothing newer.
      const digest = local.current.signer?.algorithm.digest === 'sha1' ? 'sha1' : undefined;
      responder = {
        certificate,
        chain: [certificate, ...local.current.chain],
        signer: createSigner(privateKey, digest),
      };
      this.responders.set(credential, responder);
    }
    return responder;
  }

  /** The key that this issuer's clients should encrypt to or agree with. */
  async encryptionKey(issuer: Issuer, purpose: (typeof ENCRYPTION_PURPOSES)[number]): Promise<GatewayKey> {
    return this.withChain(await this.currentOf(await this.certifierFor(issuer), purpose));
  }

  /** Who signs OCSP answers for one key of a local issuer, present or earlier. */
  async statusKey(issuer: Issuer, key: CaKey): Promise<GatewayKey> {
    return this.withChain(await this.currentOf(issuer, 'ocsp', key));
  }

  /** Every key that a client may have used, earlier ones included. */
  async decryptionKeys(): Promise<GatewayKey[]> {
    const credentials = (await this.stored()).filter(({ purpose }) =>
      ENCRYPTION_PURPOSES.some((own) => own === purpose),
    );
    return Promise.all(credentials.map((credential) => this.withChain(credential)));
  }

  private async withChain({ keyId, certificate, privateKey }: Credential): Promise<GatewayKey> {
    return { certificate, privateKey, chain: [certificate, ...(await this.issuers.key(keyId)).chain] };
  }

  private async certifierFor(issuer: Issuer): Promise<Issuer> {
    return issuer.isLocal && issuer.current.signer ? issuer : this.issuers.get(DEFAULT_ISSUER);
  }

  private async currentOf(issuer: Issuer, purpose: Purpose, key = issuer.current): Promise<Credential> {
    const all = async (): Promise<Credential[]> =>
      (await this.stored()).filter((stored) => stored.keyId === key.id && stored.purpose === purpose);
    const earlier = await all();
    const present = earlier.findLast((stored) => this.hasBegun(stored, key));
    if (present && !this.isDue(present, key)) return present;

    const slot = `${key.id}/${purpose}`;
    const creation =
      this.creating.get(slot) ?? this.create(issuer, purpose, key).finally(() => this.creating.delete(slot));
    this.creating.set(slot, creation);
    await creation.catch((error: unknown) => {
      if (earlier.length === 0) throw error;
    });
    const known = await all();
    // Where none has begun and none can be made, it is this clock that is behind.
    const best = known.findLast((stored) => this.hasBegun(stored, key)) ?? known.at(-1);
    if (!best) throw new IssuerUnavailable(`The issuer ${issuer.name} has no ${purpose} certificate.`);
    return best;
  }

  /** Not so where it was made while the clock was ahead. None can begin before its CA does. */
  private hasBegun({ certificate: { notBefore } }: Credential, { certificate }: CaKey): boolean {
    return notBefore <= this.clock.now() || notBefore <= certificate.notBefore;
  }

  /** A certificate that already ends with its CA's chain gains nothing from renewal. */
  private isDue({ certificate }: Credential, { chain }: CaKey): boolean {
    return (
      isInLastThird(certificate, this.clock.now()) &&
      chain.every(({ notAfter }) => notAfter > certificate.notAfter)
    );
  }

  /** Two instances may each create one at the same moment. Both are stored, and both work. */
  private async create(issuer: Issuer, purpose: Purpose, key: CaKey): Promise<void> {
    const recipe: GatewayKeyPurpose = CREDENTIAL_PURPOSES[purpose];
    const privateKey = await recipe.generate(key.certificate.publicKey);
    const now = this.clock.now();
    const order: Order = {
      id: newId(),
      key,
      content: {
        version: 3,
        subject: gatewaySubject(key, recipe.label),
        publicKey: publicKeyOf(privateKey),
        notBefore: later(now, -HOUR),
        notAfter: later(now, recipe.validity ?? VALIDITY),
        extensions: recipe.extensions,
      },
    };
    const result = await placeOrder(issuer, order, now);
    if (result.kind !== 'issued')
      throw new IssuerUnavailable(`The issuer ${issuer.name} cannot certify the gateway's own key.`);
    const row = { ...certificateRow(issuer.name, result, now), publish: false };
    const sealedKey = this.vault.seal(place(row.id), exportPrivateKey(privateKey));
    await this.ledger.write(async (change) => {
      await insertRows(change.manager, CertificateRow, [row]);
      await insertRows(change.manager, GatewayCredentialRow, [
        { certificateId: row.id, keyId: row.keyId, purpose, certificate: row.der, sealedKey },
      ]);
      change.audit({
        actor: 'gateway',
        action: 'gateway-certificate.issued',
        target: row.serial,
        details: { issuer: issuer.name, purpose },
      });
      change.reloadCatalog();
    });
  }
}
