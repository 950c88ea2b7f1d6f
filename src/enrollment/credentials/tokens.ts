import { randomBytes } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { Asn1 } from '#pki/asn1/asn1.js';
import { printable, quoted } from '#pki/text.js';
import { formatGeneralName, readGeneralName, type GeneralName } from '#pki/x509/general-name.js';
import { decodeName, formatName, isEmptyName, type Name } from '#pki/x509/name.js';
import { Clock, DAY, later } from '#runtime/clock.js';
import { newId } from '#runtime/ids.js';
import { NotFound } from '#runtime/not-found.js';
import { OperatorError } from '#runtime/operator-error.js';
import { Database } from '#store/database.js';
import { TokenRow } from '#store/entities/policy.js';
import { Ledger } from '#store/ledger.js';
import { fetchPage, type Page } from '#store/page.js';
import { insertRows, selectWhereIn } from '#store/rows.js';
import { Vault } from '#store/vault.js';
import { limitsNames } from '../policy/name-scope.js';
import { DEFAULT_PROFILE } from '../profiles/initial-profiles.js';
import { MessageProfiles } from '../profiles/message-profiles.js';
import type { Profile } from '../profiles/profile.js';
import { Profiles } from '../profiles/profiles.js';

const DEFAULT_LIFETIME = 30 * DAY;
const MAX_USES = 2 ** 31 - 1;
const MAX_REFERENCE_LENGTH = 200;

export interface TokenOptions {
  readonly reference?: string;
  readonly secret?: string;
  /** True to have one made. */
  readonly revocationSecret?: string | true;
  readonly subject?: Name;
  readonly names?: readonly GeneralName[];
  readonly keyFingerprint?: Buffer;
  readonly profile?: string;
  readonly uses?: number;
  readonly expiresAt?: Date;
  /** Gives the RA role, in the token's profile and in these others. */
  readonly ra?: readonly string[];
}

export type TokenStatus = 'usable' | 'used-up' | 'expired' | 'withdrawn';

export interface TokenView {
  readonly id: string;
  readonly ref: string;
  readonly status: TokenStatus;
  readonly profile: string;
  readonly subject: string | null;
  readonly names: readonly string[];
  readonly keyFingerprint: string | null;
  readonly raProfiles: readonly string[];
  readonly uses: number;
  readonly used: number;
  readonly expiresAt: Date;
  readonly createdAt: Date;
}

/** The only time that the secrets are shown. */
export interface CreatedToken extends TokenView {
  readonly secret: string;
  readonly revocationSecret?: string;
  readonly warnings: readonly string[];
}

/** A checked token that is not stored yet. */
export interface TokenDraft {
  readonly row: TokenRow;
  readonly created: CreatedToken;
}

export const secretPlace = (tokenId: string): string => `tokens/${tokenId}`;
export const revocationSecretPlace = (ownerId: string): string => `revocation-secrets/${ownerId}`;
export const digestOfSecret = (vault: Vault, secret: Buffer): Buffer => vault.mac('token secret', secret);

export function tokenStatus(token: TokenRow, now: Date): TokenStatus {
  if (token.withdrawnAt) return 'withdrawn';
  if (token.expiresAt <= now) return 'expired';
  return token.used >= token.uses ? 'used-up' : 'usable';
}

/** Undefined for a token that leaves names to its profile. */
export function namesOfToken({
  subject,
  names,
}: TokenRow): { subject: Name | undefined; names: GeneralName[] } | undefined {
  if (!subject && names.length === 0) return undefined;
  return {
    subject: subject ? decodeName(subject) : undefined,
    names: names.map((name) => readGeneralName(Asn1.parse(name, 'name'))),
  };
}

function viewToken(token: TokenRow, now: Date): TokenView {
  const { id, reference, profile, raProfiles, uses, used, expiresAt, createdAt } = token;
  const bound = namesOfToken(token);
  return {
    id,
    ref: reference,
    status: tokenStatus(token, now),
    profile,
    subject: bound?.subject ? formatName(bound.subject) : null,
    names: bound?.names.map(formatGeneralName) ?? [],
    keyFingerprint: token.keyFingerprint?.toString('hex') ?? null,
    raProfiles,
    uses,
    used,
    expiresAt,
    createdAt,
  };
}

/** Hex, because every client can type it and every ASN.1 string type can hold it. */
const randomText = (bytes: number): string => randomBytes(bytes).toString('hex');

export const looksGenerated = (secret: string): boolean => /^[0-9a-f]{32}$/.test(secret);

function checkText(what: string, text: string): void {
  if (text === '' || printable(text) !== text)
    throw new OperatorError(`The ${what} must not be empty or hold control characters.`);
}

/** For a token that leaves names to this profile. */
function warningsOn(profile: Profile): string[] {
  if (limitsNames(profile)) return [];
  return [
    `Neither the token nor the profile ${profile.name} keeps names to your domains, so its holder can get anyone's name. Give the token a subject or alternative names, or set names.domains or names.allow in the profile.`,
  ];
}

@Injectable()
export class Tokens {
  constructor(
    private readonly database: Database,
    private readonly ledger: Ledger,
    private readonly vault: Vault,
    private readonly profiles: Profiles,
    private readonly messageProfiles: MessageProfiles,
    private readonly clock: Clock,
  ) {}

  async create(actor: string, options: TokenOptions): Promise<CreatedToken> {
    const draft = await this.draft(options);
    await this.store(actor, [draft]);
    return draft.created;
  }

  async draft(options: TokenOptions): Promise<TokenDraft> {
    const now = this.clock.now();
    const {
      reference = randomText(6),
      secret = randomText(16),
      uses = 1,
      expiresAt = later(now, DEFAULT_LIFETIME),
    } = options;
    const profile = await this.profiles.get(options.profile ?? DEFAULT_PROFILE);
    const profiles = new Map([[profile.name, profile]]);
    for (const name of options.ra ?? []) profiles.set(name, await this.profiles.get(name));
    const messageProfile = this.messageProfiles.of(profile);
    const wanted = options.revocationSecret ?? (messageProfile.hasRevocationSecrets ? true : undefined);
    const revocationSecret = wanted === true ? randomText(16) : wanted;

    checkText('reference', reference);
    checkText('secret', secret);
    if (revocationSecret !== undefined) checkText('revocation secret', revocationSecret);
    if (revocationSecret === secret)
      throw new OperatorError('The revocation secret must differ from the secret.');
    if (reference.length > MAX_REFERENCE_LENGTH)
      throw new OperatorError(`The reference is longer than ${MAX_REFERENCE_LENGTH} characters.`);
    if (!Number.isInteger(uses) || uses < 1 || uses > MAX_USES)
      throw new OperatorError(`The number of uses must be from 1 to ${MAX_USES}.`);
    if (messageProfile.tokensWorkOnce && uses > 1 && !options.ra)
      throw new OperatorError(
        `Under the profile ${profile.name} a token works once (${messageProfile.title}). Make one for each participant.`,
      );
    if (expiresAt <= now) throw new OperatorError(`The expiry ${expiresAt.toISOString()} lies in the past.`);
    if (options.subject && isEmptyName(options.subject))
      throw new OperatorError('The subject is empty. Leave it out to allow any.');
    if (options.keyFingerprint && !options.subject)
      throw new OperatorError('A token for a known key also needs a subject.');

    const id = newId();
    const row: TokenRow = {
      id,
      reference,
      sealedSecret: this.vault.seal(secretPlace(id), Buffer.from(secret)),
      secretDigest: digestOfSecret(this.vault, Buffer.from(secret)),
      isSecretGenerated: options.secret === undefined,
      sealedRevocationSecret: revocationSecret
        ? this.vault.seal(revocationSecretPlace(id), Buffer.from(revocationSecret))
        : null,
      profile: profile.name,
      subject: options.subject?.der ?? null,
      names: options.names?.map((name) => name.der) ?? [],
      keyFingerprint: options.keyFingerprint ?? null,
      raProfiles: options.ra ? [...profiles.keys()] : [],
      uses,
      used: 0,
      expiresAt,
      withdrawnAt: null,
      createdAt: now,
    };
    const warnings = namesOfToken(row) ? [] : [...profiles.values()].flatMap(warningsOn);
    return { row, created: { ...viewToken(row, now), secret, revocationSecret, warnings } };
  }

  /** All of them or none. */
  async store(actor: string, drafts: readonly TokenDraft[]): Promise<void> {
    const rows = drafts.map(({ row }) => row);
    await this.ledger.write(async (change) => {
      const [taken] = await selectWhereIn(
        change.manager,
        TokenRow,
        'reference',
        rows.map(({ reference }) => reference),
      );
      if (taken)
        throw new OperatorError(`A token with the reference ${quoted(taken.reference)} exists already.`);
      await insertRows(change.manager, TokenRow, rows);
      for (const row of rows) {
        const { profile, subject, names, keyFingerprint, raProfiles, uses, expiresAt } = viewToken(
          row,
          change.now,
        );
        const details = {
          profile,
          subject,
          names,
          keyFingerprint,
          raProfiles,
          uses,
          expiresAt: expiresAt.toISOString(),
        };
        change.audit({ actor, action: 'token.created', target: row.reference, details });
      }
    });
  }

  async list(page: Page = {}): Promise<TokenView[]> {
    const rows = await fetchPage(this.database.manager.createQueryBuilder(TokenRow, 'token'), page);
    return rows.map((row) => viewToken(row, this.clock.now()));
  }

  /** The token then gets nothing more, not even for a request that already waits. */
  withdraw(actor: string, reference: string): Promise<TokenView> {
    return this.ledger.write(async (change) => {
      const token = await change.manager.findOneBy(TokenRow, { reference: printable(reference) });
      if (!token) throw new NotFound(`There is no token ${quoted(reference)}.`);
      if (!token.withdrawnAt) {
        token.withdrawnAt = change.now;
        await change.manager.update(TokenRow, token.id, { withdrawnAt: change.now });
        change.audit({ actor, action: 'token.withdrawn', target: reference });
      }
      return viewToken(token, change.now);
    });
  }
}
