// Chooses who takes a step, and the certificates, names and keys that it is about.
import type { Dice } from './dice.js';
import { ISSUERS, PROFILES } from './setting.js';
import type * as t from './terms.js';
import type { Role, Theme } from './themes.js';

const SUBJECTS = ['CN=anna,O=Example', 'CN=bert,O=Example', 'CN=a.example.com,O=Example'];
export const NAMES = [[], ['dns:a.example.com'], ['dns:a.example.com', 'dns:b.example.com']];

const HOSTILE: Partial<t.Names>[] = [
  { subject: 'CN=*' },
  { subject: 'CN=www.bank.example,O=Example' },
  { subject: 'CN=x+O=Other,O=Example' },
  { subject: ISSUERS.modern },
  { subject: ISSUERS.modern.replace(' ', '\t') },
  { names: ['dns:*.example.com'] },
  { names: ['dns:a.example.com', 'dns:notexample.com'] },
  { names: ['smtpUtf8:jörg@bank.example'] },
];
/** U+FFFD is sent as a byte that is not UTF-8. */
const UNREADABLE: Partial<t.Names>[] = [
  { subject: 'CN=M\uFFFDller,O=Example' },
  { subject: 'CN= ', names: [] },
  { subject: '', names: [] },
  { names: ['junk:otherName'] },
];
const HUGE: Partial<t.Names>[] = [
  { subject: `CN=${'a'.repeat(60_000)},O=Example` },
  { names: Array.from({ length: 3000 }, (_, index) => `dns:${index}.example.com`) },
];

export const ANONYMOUS = { kind: 'anonymous' } as const;

export type Sender = Pick<t.Message, 'by' | 'via'>;
/** Yields the steps that must come first, such as the creation of a token. */
export type Prepared<Result> = Generator<t.Step, Result>;

const isStranger = (who: t.Requester) => who.kind === 'external' && who.standing === 'of an unknown CA';
export const isClient = ({ by, via }: Sender) => via && (by.kind === 'anonymous' || isStranger(by));

export class Cast {
  private mailboxes = 0;

  constructor(
    private readonly dice: Dice,
    private readonly theme: Theme,
    private readonly state: t.State,
  ) {}

  *sender(without: Role[]): Prepared<Sender | undefined> {
    const { dice, state } = this;
    const role = dice.weighted({
      ...this.theme.roles,
      ...Object.fromEntries(without.map((one) => [one, 0])),
    });
    if (role === "RA's client") {
      const via = yield* this.ra(dice.chance(65));
      return via && { by: dice.chance(70) ? ANONYMOUS : state.externals.find(isStranger), via };
    }
    const by = yield* this.requester(role);
    if (!by) return undefined;
    if (!['token', 'holder', 'external'].includes(role) || !this.is('nested')) return { by };
    return { by, via: dice.chance(85) ? yield* this.ra(dice.chance(50)) : this.certificate() };
  }

  private *requester(role: Exclude<Role, "RA's client">): Prepared<t.Requester | undefined> {
    const { dice, state } = this;
    switch (role) {
      case 'token':
        return yield* this.token(false);
      case 'holder':
        return this.holder();
      case 'RA by token':
      case 'RA by certificate':
        return yield* this.ra(role === 'RA by certificate');
      case 'external':
        return dice.pick([...state.externals.slice(0, 2), ...state.externals]);
      case 'revocation secret': {
        const owners = state.certificates.filter(({ secretOf }) => secretOf);
        const of = dice.recent(owners, ({ status }) => status !== 'revoked')?.secretOf;
        return of && { kind: 'secret', of };
      }
      default:
        return role && { kind: role };
    }
  }

  /** Those with a history have the most ways to go wrong. */
  private holder() {
    const relativesOf = (one: t.Certificate) =>
      this.state.certificates.filter(
        (other) => other !== one && other.line === one.line && this.isCurrent(other),
      );
    const fits = this.dice.pick<(one: t.Certificate) => unknown>([
      () => true,
      (one) => this.isCurrent(one) && !one.key.isBarred && relativesOf(one).length > 0,
      (one) => one.branch && relativesOf(one).some(({ profile }) => profile !== one.profile),
    ]);
    return this.certificate(fits) ?? this.certificate();
  }

  private *token(isRa: boolean): Prepared<t.Token> {
    const { dice, state } = this;
    const isUsable = ({ uses, until, isWithdrawn }: t.Token) => uses > 0 && state.day < until && !isWithdrawn;
    const known = state.tokens.filter(({ roles }) => roles.length > 0 === isRa);
    const token = dice.recent(known, isUsable);
    if (token && dice.chance(isUsable(token) ? 85 : 20)) return token;
    const profile = this.profile();
    const created: t.Token = {
      ...{ kind: 'token', id: `token${state.tokens.length + 1}`, profile, until: state.day + 30 },
      ...(isRa
        ? { roles: this.roles(profile), uses: 20 }
        : { roles: [], uses: profile.isMailTrust ? 1 : dice.pick([1, 3, 6]) }),
    };
    if (!isRa && this.is('bound')) created.bound = { subject: dice.pick(SUBJECTS), names: dice.pick(NAMES) };
    if (!isRa && this.is('secret')) created.secret = 'good';
    if (created.bound && profile.takesMd5 && dice.chance(50)) created.key = this.newKey('rsa');
    yield { do: 'create token', token: created };
    return created;
  }

  private *ra(hasCertificate: boolean): Prepared<t.Token | t.Certificate | undefined> {
    if (!hasCertificate) return yield* this.token(true);
    const ra = this.certificate(({ roles }) => roles.length > 0);
    if (ra && this.dice.chance(this.isCurrent(ra) ? 85 : 20)) return ra;
    const target = this.certificate();
    if (target) yield { do: 'set roles', target, roles: this.roles(target.profile) };
    return target;
  }

  /** An RA with several profiles may follow the message rules of any, so MailTrusT's stands alone. */
  roles(own: t.Profile) {
    const other = this.profile();
    return other === own || own.isMailTrust || other.isMailTrust || this.dice.chance(60)
      ? [own]
      : [own, other];
  }

  /** Mostly one that has to do with the sender, in one of the ways that might be mistaken for a right. */
  target(sender: Sender) {
    const near = isClient(sender) ? sender.via : sender.by;
    const relations: ((one: t.Certificate) => unknown)[] = [];
    if (near?.kind === 'secret') relations.push((one) => one.secretOf === near.of);
    if (near?.kind === 'token' || near?.kind === 'external') relations.push((one) => one.request.by === near);
    if (near?.kind === 'certificate') {
      const isRelative = (one: t.Certificate) => one !== near && one.line === near.line;
      const isDistant = (one: t.Certificate) => isRelative(one) && one.profile !== near.profile;
      relations.push((one) => one === near, isRelative, isDistant);
      relations.push((one) => one !== near && (one.key === near.key || one.subject === near.subject));
      if (near.branch) relations.push((one) => isDistant(one) && one.branch !== near.branch);
    }
    if (near && 'roles' in near && near.roles.length > 0)
      relations.push((one) => near.roles.includes(one.profile));
    const met = relations.filter((relation) => this.state.certificates.some(relation));
    return this.certificate(met.length > 0 && this.dice.chance(85) ? this.dice.pick(met) : undefined);
  }

  address(credential: t.Requester) {
    if (!('roles' in credential) || this.dice.chance(15)) return this.profile();
    return this.dice.pick([credential.profile, ...credential.roles]);
  }

  names(own: t.Names | undefined, address: t.Profile): t.Names {
    const { dice } = this;
    if (own && !this.is('otherNames'))
      return { subject: own.subject, names: dice.chance(70) ? own.names : own.names.slice(1) };
    const names = address.mailsCodes ? [`email:user${++this.mailboxes}@example.com`] : dice.pick(NAMES);
    const odd =
      (this.is('hugeNames') && HUGE) ||
      (this.is('hostileNames') && HOSTILE) ||
      (this.is('flaw') && UNREADABLE);
    return { subject: dice.pick(SUBJECTS), names, ...(odd && dice.pick(odd)) };
  }

  key(mustBeRsa: boolean, old: t.Certificate | undefined, proof: t.Ask['proof']) {
    const { dice, state } = this;
    const used =
      this.is('usedKey') &&
      (old && dice.chance(40)
        ? old.key
        : dice.chance(70)
          ? this.certificate()?.key
          : dice.recent(state.keys));
    if (used && (!mustBeRsa || used.type === 'rsa')) return used;
    if (!mustBeRsa && proof === 'signature' && this.is('flaw') && dice.chance(30))
      return { id: 'a key of small order', type: 'small order' } as const;
    return this.newKey(mustBeRsa || dice.chance(15) ? 'rsa' : 'ec');
  }

  private newKey(type: t.Key['type']) {
    const key: t.Key = { id: `${type}${this.state.keys.length}`, type };
    this.state.keys.push(key);
    return key;
  }

  certificate(fits: (certificate: t.Certificate) => unknown = () => true) {
    return this.dice.recent(this.state.certificates.filter(fits), this.isCurrent);
  }

  private readonly isCurrent = ({ status, from = 0, until }: t.Certificate) =>
    status !== 'revoked' && from <= this.state.day && this.state.day < until;
  private readonly profile = (): t.Profile => PROFILES[this.dice.weighted(this.theme.profiles)];
  readonly is = (chance: keyof Theme['chances']) => this.dice.chance(this.theme.chances[chance]);
}
