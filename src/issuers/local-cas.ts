import { randomBytes } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import type { DigestName } from '#pki/crypto/digest.js';
import { exportPrivateKey, generatePrivateKey, type KeySpec } from '#pki/crypto/key-generation.js';
import { createSigner } from '#pki/crypto/signature.js';
import { parseName } from '#pki/x509/name-parser.js';
import { formatName, isEmptyName, type Name } from '#pki/x509/name.js';
import { Clock, DAY } from '#runtime/clock.js';
import { OperatorError } from '#runtime/operator-error.js';
import { Ledger, type Change } from '#store/ledger.js';
import { buildRootCertificate } from './ca-certificate.js';
import { IssuerStore, type NewKey } from './issuer-store.js';
import { databaseKeyStore, Issuers } from './issuers.js';
import { LOCAL } from './local-issuer.js';

export const ROOT_VALIDITY = 20 * 365 * DAY;

export interface RootOptions {
  readonly subject?: Name;
  readonly key?: KeySpec;
  readonly digest?: DigestName;
  readonly validity?: number;
}

/** Creates self-signed CAs whose key is kept in the database. */
@Injectable()
export class LocalCas {
  constructor(
    private readonly ledger: Ledger,
    private readonly store: IssuerStore,
    private readonly issuers: Issuers,
    private readonly clock: Clock,
  ) {}

  async create(actor: string, name: string, options: RootOptions): Promise<void> {
    if (options.subject) {
      if (isEmptyName(options.subject)) throw new OperatorError('The subject of a CA cannot be empty.');
      const [namesake] = await this.issuers.keysNamed(options.subject);
      if (namesake)
        throw new OperatorError(
          `The issuer ${namesake.issuer} already has the subject ${formatName(options.subject)}.`,
        );
    }
    const key = await this.generateRoot(name, options);
    await this.ledger.write((change) => this.add(change, actor, name, key));
  }

  async generateRoot(name: string, options: RootOptions): Promise<NewKey> {
    // The random part keeps the CAs of two installations apart.
    const subject =
      options.subject ??
      parseName(
        `CN=Enrollgate ${name.replace(/[^\w-]/g, '').slice(0, 40)} CA ${randomBytes(4).toString('hex')}`,
      );
    const privateKey = await generatePrivateKey(options.key ?? 'P-256');
    const signer = createSigner(privateKey, options.digest);
    return {
      chain: [
        await buildRootCertificate(subject, signer, this.clock.now(), options.validity ?? ROOT_VALIDITY),
      ],
      privateKey: { store: databaseKeyStore.name, material: exportPrivateKey(privateKey) },
      digest: signer.algorithm.digest,
    };
  }

  async add(change: Change, actor: string, name: string, key: NewKey): Promise<void> {
    await this.store.addIssuer(change, actor, name, LOCAL);
    await this.store.addKey(change, actor, name, key);
  }
}
