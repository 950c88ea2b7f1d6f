import { randomBytes } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { Settings } from '#config/settings.js';
import { keyFingerprint, type PublicKey } from '#pki/crypto/public-key.js';
import { ignoreBadInput } from '#pki/errors.js';
import { printable } from '#pki/text.js';
import { decodeCertificate, type Certificate } from '#pki/x509/certificate.js';
import { isEmptyName, isReversedName, sameName, type Name } from '#pki/x509/name.js';
import { Batcher } from '#runtime/batcher.js';
import { Clock } from '#runtime/clock.js';
import { Database } from '#store/database.js';
import type { CertificateRow } from '#store/entities/certificates.js';
import { TokenRow } from '#store/entities/policy.js';
import { isNotOutage } from '#store/errors.js';
import { selectWhereIn } from '#store/rows.js';
import { Vault } from '#store/vault.js';
import { CertificateFinder, type SignerHint } from '../certificates/certificate-finder.js';
import type { Arrival, CertificateReference } from '../model.js';
import { Refusal } from '../refusal.js';
import {
  ANONYMOUS,
  identify,
  type HolderRequester,
  type Requester,
  type SecretRequester,
  type TokenRequester,
} from '../requester.js';
import { ExternalTrust, UnknownSigner } from './external-trust.js';
import { FailureLimits } from './failure-limits.js';
import { openRevocationSecret } from './revocation-secret-use.js';
import { SharedTokens } from './shared-tokens.js';
import { digestOfSecret, looksGenerated, namesOfToken, secretPlace, tokenStatus } from './tokens.js';

/** Bounds the signature checks that one message can cause. */
const MAX_SIGNER_CANDIDATES = 8;

/** Checks the message's MAC or proof against a secret. It is called even where there is no such secret. */
export type SecretCheck = (secret: Buffer) => Promise<boolean> | boolean;

/** Whether the message's signature verifies under the certificate. */
export type SignatureCheck = (certificate: Certificate) => boolean | Promise<boolean>;

export interface Authenticated {
  readonly requester: Requester;
  /** The credential's own profile, which decides who signs the answer. */
  readonly profile: string | undefined;
}

const NOBODY: Authenticated = { requester: ANONYMOUS, profile: undefined };

function ofToken({ id, reference, profile, raProfiles }: TokenRow): Authenticated {
  const credential: TokenRequester = { kind: 'token', tokenId: id, reference };
  return { requester: raProfiles.length > 0 ? { kind: 'ra', credential } : credential, profile };
}

function ofHolder({ id, serial, profile, raProfiles }: CertificateRow): Authenticated {
  const credential: HolderRequester = { kind: 'holder', certificateId: id, serial };
  return {
    requester: raProfiles.length > 0 ? { kind: 'ra', credential } : credential,
    profile: profile ?? undefined,
  };
}

async function isSigner(certificate: Certificate, verifies: SignatureCheck): Promise<boolean> {
  try {
    return await verifies(certificate);
  } catch (error) {
    ignoreBadInput(error);
    return false;
  }
}

/**
 * Finds out who sent a message. The protocol does the cryptography, in a callback; this supplies the
 * secret or certificate, counts failures, and answers alike for an unknown credential and a wrong one.
 * A credential that is used up, expired or revoked still authenticates, so that it can finish its
 * transaction; policy refuses it anything new.
 */
@Injectable()
export class Authenticator {
  private readonly failures: FailureLimits;
  /** Lives as long as the row, which a shared token's requests have in common for a moment. */
  private readonly secrets = new WeakMap<TokenRow, Buffer>();
  private readonly byReference = this.tokenLookup<string>(
    'reference',
    (token, value) => token.reference === value,
  );
  private readonly byDigest = this.tokenLookup<Buffer>('secret_digest', (token, value) =>
    token.secretDigest.equals(value),
  );

  constructor(
    private readonly database: Database,
    private readonly vault: Vault,
    private readonly sharedTokens: SharedTokens,
    private readonly finder: CertificateFinder,
    private readonly externalTrust: ExternalTrust,
    settings: Settings,
    private readonly clock: Clock,
  ) {
    this.failures = new FailureLimits(settings.limits.failedAuthentications, clock);
  }

  /**
   * For a MAC or identity proof that names its token.
   * @param otherwise tries another kind of secret, and counts its own failure.
   */
  token(
    arrival: Arrival,
    reference: string,
    check: SecretCheck,
    otherwise?: () => Promise<Authenticated>,
  ): Promise<Authenticated> {
    const failure =
      'The message does not verify under the secret of the token it names. Check reference and secret.';
    const withAny = async (): Promise<Authenticated | undefined> => {
      const [token] = await this.byReference(printable(reference));
      const isProven = await check(token ? this.secretOf(token) : randomBytes(32));
      return token && isProven ? ofToken(token) : otherwise?.();
    };
    return this.guardSecret(arrival, failure, withAny, async () => {
      const [token] = await this.byReference(printable(reference));
      if (!token?.isSecretGenerated) return undefined;
      const isProven = await this.failures.checkMac(arrival, token.id, () => check(this.secretOf(token)));
      return isProven ? ofToken(token) : undefined;
    });
  }

  /** For a secret that the request holds in the clear. Of tokens that share it, the one that fits best counts. */
  tokenWithSecret(arrival: Arrival, secret: string, subject?: Name): Promise<Authenticated> {
    const find = (): Promise<TokenRow[]> => this.byDigest(digestOfSecret(this.vault, Buffer.from(secret)));
    const bestOf = (tokens: TokenRow[]): Authenticated | undefined => {
      const [best] =
        tokens.length > 1
          ? tokens.toSorted((a, b) => this.fitness(b, subject) - this.fitness(a, subject))
          : tokens;
      return best && ofToken(best);
    };
    const failure = 'The password in the request is not the secret of any token.';
    return this.guardSecret(
      arrival,
      failure,
      async () => bestOf(await find()),
      async () => {
        // Other guesses are not even looked up, since the time that takes might tell a right one.
        const tokens = looksGenerated(secret) ? await find() : [];
        return tokens.some((token) => token.isSecretGenerated) ? bestOf(tokens) : undefined;
      },
    );
  }

  /** The usable token that an operator registered for this key. Call only once possession of it is proven. */
  async tokenForKey(key: PublicKey, subject?: Name): Promise<Authenticated | undefined> {
    const tokens = await selectWhereIn(this.database.manager, TokenRow, 'key_fingerprint', [
      keyFingerprint(key),
    ]);
    const [best] = tokens
      .filter((token) => tokenStatus(token, this.clock.now()) === 'usable')
      .sort((a, b) => this.fitness(b, subject) - this.fitness(a, subject));
    return best && ofToken(best);
  }

  /**
   * For a signature. `enclosed` is every certificate in the message; the signer's may stand anywhere
   * among them, or be left out if it was issued here.
   * @param isAnonymous whether the message may go on as anonymous although its signer's certificate is
   * of no CA known here or, called without one, although no certificate verifies it. A signer that is known
   * and refused is never anonymous.
   */
  signer(
    arrival: Arrival,
    hint: SignerHint,
    enclosed: readonly Certificate[],
    verifies: SignatureCheck,
  ): Promise<Authenticated & { certificate: Certificate }>;
  signer(
    arrival: Arrival,
    hint: SignerHint,
    enclosed: readonly Certificate[],
    verifies: SignatureCheck,
    isAnonymous: (unknown?: Certificate) => boolean,
  ): Promise<Authenticated & { certificate?: Certificate }>;
  signer(
    arrival: Arrival,
    hint: SignerHint,
    enclosed: readonly Certificate[],
    verifies: SignatureCheck,
    isAnonymous?: (unknown?: Certificate) => boolean,
  ): Promise<Authenticated & { certificate?: Certificate }> {
    const failure =
      'The signature on the message does not verify under a certificate of its sender. Enclose that certificate.';
    const identifySigner = async (): Promise<(Authenticated & { certificate?: Certificate }) | undefined> => {
      for (const certificate of this.finder.matching(hint, enclosed).slice(0, MAX_SIGNER_CANDIDATES)) {
        if (!(await isSigner(certificate, verifies))) continue;
        const signer = await this.classify(certificate, enclosed).catch((error: unknown) => {
          if (error instanceof UnknownSigner && isAnonymous?.(certificate)) return NOBODY;
          throw error;
        });
        return { ...signer, certificate };
      }
      for (const row of await this.finder.signers(hint, MAX_SIGNER_CANDIDATES)) {
        const stored = decodeCertificate(row.der);
        if (await isSigner(stored, verifies)) return { ...ofHolder(row), certificate: stored };
      }
      return isAnonymous?.() ? NOBODY : undefined;
    };
    return this.limited(arrival, failure, identifySigner, identifySigner);
  }

  /** For a revocation without the key. */
  revocationSecret(
    arrival: Arrival,
    reference: CertificateReference,
    check: SecretCheck,
  ): Promise<Authenticated & { readonly requester: SecretRequester }> {
    const failure = 'The secret is not the revocation secret of that certificate.';
    return this.guardSecret(arrival, failure, async () => {
      const row = await this.finder.find(reference);
      const secret = openRevocationSecret(this.vault, row);
      const isProven = await check(secret ?? randomBytes(32));
      if (!row || !secret || !isProven) return undefined;
      return {
        requester: { kind: 'revocation-secret', certificateId: row.id, serial: row.serial },
        profile: row.profile ?? undefined,
      };
    });
  }

  /**
   * Runs a check that involves no chosen secret under the limit on failures; undefined is a failure. Only the
   * sender's address is ever blocked, never a credential, so an outsider cannot lock a token.
   */
  guard<Result>(
    arrival: Arrival,
    failure: string,
    authenticate: () => Promise<Result | undefined>,
  ): Promise<Result> {
    const isLate = arrival.lateFor !== undefined;
    return this.limited(arrival, failure, authenticate, isLate ? authenticate : undefined);
  }

  /**
   * The late answer to a mail passes a block with the secret that its request has proven before, and with no
   * other that could be guessed: the rest of the message may hold guesses that were not tried the first time.
   */
  private guardSecret<Result extends Authenticated>(
    arrival: Arrival,
    failure: string,
    withAny: () => Promise<Result | undefined>,
    withGenerated?: () => Promise<Result | undefined>,
  ): Promise<Result> {
    return this.limited(arrival, failure, withAny, async () => {
      const proven = arrival.lateFor === undefined ? undefined : await withAny();
      return proven && identify(proven.requester).key === arrival.lateFor ? proven : withGenerated?.();
    });
  }

  /**
   * @param unguessable accepts only what no number of guesses would find. Mail may still use that while it is
   * blocked, or a stranger could shut out all who share its server. Whatever else it sends gets the same
   * refusal, right or wrong.
   */
  private async limited<Result>(
    arrival: Arrival,
    failure: string,
    authenticate: () => Promise<Result | undefined>,
    unguessable?: () => Promise<Result | undefined>,
  ): Promise<Result> {
    let block = this.failures.blockOn(arrival);
    let result = block ? undefined : await authenticate();
    // Again, or guesses sent side by side would all get their answer.
    block ??= this.failures.blockOn(arrival);
    if (block) result = arrival.mailId === undefined ? undefined : await unguessable?.();
    if (result !== undefined) return result;
    if (block) throw block;
    this.failures.count(arrival);
    throw new Refusal('authentication-failed', failure);
  }

  private secretOf(token: TokenRow): Buffer {
    const secret = this.secrets.get(token) ?? this.vault.open(secretPlace(token.id), token.sealedSecret);
    this.secrets.set(token, secret);
    return secret;
  }

  /** Only the very bytes that were issued count as ours: a name and serial number are easily copied. */
  private async classify(certificate: Certificate, enclosed: readonly Certificate[]): Promise<Authenticated> {
    const row = await this.finder.stored(certificate);
    if (row?.profile) return ofHolder(row);
    return this.externalTrust.admit(certificate, enclosed);
  }

  private fitness(token: TokenRow, asked: Name | undefined): number {
    const own = namesOfToken(token)?.subject;
    const match =
      !own || !asked || isEmptyName(asked) ? 1 : sameName(own, asked) || isReversedName(own, asked) ? 2 : 0;
    return match === 0 ? 0 : match + (tokenStatus(token, this.clock.now()) === 'usable' ? 2 : 0);
  }

  private tokenLookup<Value extends string | Buffer>(
    column: string,
    matches: (token: TokenRow, value: Value) => boolean,
  ): (value: Value) => Promise<TokenRow[]> {
    const batcher = new Batcher<Value, TokenRow[]>(async (values) => {
      const tokens = await selectWhereIn(this.database.manager, TokenRow, column, values);
      return values.map((value) => tokens.filter((token) => matches(token, value)));
    }, isNotOutage);
    return async (value) => {
      const key = `${column} ${value.toString('hex')}`;
      const recent = this.sharedTokens.recall(key);
      const tokens = recent ? [recent] : await batcher.add(value);
      if (!recent && tokens.length === 1 && tokens[0]) this.sharedTokens.remember(key, tokens[0]);
      return tokens;
    };
  }
}
