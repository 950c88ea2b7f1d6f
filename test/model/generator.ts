// Makes up the next step. It knows what a protocol can express, and nothing of what is allowed.
import { ANONYMOUS, Cast, isClient, NAMES, type Prepared, type Sender } from './cast.js';
import { Dice } from './dice.js';
import { ISSUERS, POSTDATED_BY } from './setting.js';
import type * as t from './terms.js';
import type { Theme } from './themes.js';

const PURPOSES = [['clientAuth'], ['emailProtection'], ['clientAuth', 'emailProtection']];

const EXPRESSIBLE: Record<t.Requester['kind'], t.Protocol[]> = {
  token: ['cmp', 'crmf', 'cmc', 'pkcs10'],
  certificate: ['cmp', 'cmc', 'pkcs10'],
  external: ['cmp', 'cmc', 'pkcs10'],
  secret: ['cmp', 'cmc'],
  anonymous: ['cmp', 'crmf', 'cmc', 'pkcs10', 'pem'],
  operator: [],
};

/** An initial key enrolls, and a holder renews itself. */
const fitsMailTrust = (by: t.Requester, old?: t.Certificate) =>
  'roles' in by && by.roles.length === 0 && (by.kind === 'token' ? !old : old === by);

export class StepGenerator {
  private readonly dice: Dice;
  private readonly cast: Cast;
  private readonly answered: (t.Ask | t.Revoke)[] = [];

  constructor(
    seed: string,
    private readonly theme: Theme,
    private readonly state: t.State,
  ) {
    this.dice = new Dice(seed);
    this.cast = new Cast(this.dice, theme, state);
  }

  /** The state must have followed each step before the next is taken. */
  *steps(): Prepared<never> {
    for (;;) {
      const step = yield* this.step(this.dice.weighted(this.theme.steps));
      if (step) yield step;
    }
  }

  /** Call it for a step that was not refused. Where no protection covers a nonce, a repeat may count as new. */
  note(step: t.Step) {
    if (!['enroll', 'renew', 'revoke', 'hold'].includes(step.do)) return;
    const message = step as t.Ask | t.Revoke;
    const { protocol, by } = message;
    if (protocol === 'cmp' || (protocol === 'cmc' && by.kind !== 'anonymous')) this.answered.push(message);
  }

  private *step(kind: t.Step['do']): Prepared<t.Step | undefined> {
    const { dice, state } = this;
    switch (kind) {
      case 'enroll':
      case 'renew':
        return yield* this.ask(kind);
      case 'revoke':
      case 'hold':
      case 'release':
        return yield* this.revoke(kind);
      case 'recover':
        return yield* this.recover();
      case 'confirm': {
        const awaited = state.certificates.filter(
          ({ request }) =>
            !request.via &&
            request.by.kind !== 'anonymous' &&
            (request.proof === 'encrypted certificate' || request.protocol === 'mailtrust'),
        );
        const target = dice.recent(awaited, ({ status }) => status === 'unconfirmed');
        if (!target) return undefined;
        const { protocol, by } = target.request;
        return { do: kind, target, protocol, by, ...this.protection(by, protocol, true) };
      }
      case 'inquire': {
        const by = this.cast.certificate(({ key }) => key.type === 'rsa');
        const protocol = by?.profile.isMailTrust ? 'mailtrust' : 'cmp';
        return by && { do: kind, protocol, by, ...this.protection(by, protocol, true) };
      }
      case 'repeat': {
        const message = dice.recent(this.answered);
        return message && { do: kind, message };
      }
      case 'approve':
      case 'reject':
      case 'mail code':
        return this.decide(kind);
      case 'withdraw': {
        const token = dice.recent(state.tokens.filter(({ isWithdrawn }) => !isWithdrawn));
        return token && { do: kind, token };
      }
      case 'set roles': {
        const target = this.cast.certificate();
        return target && { do: kind, target, roles: dice.chance(70) ? this.cast.roles(target.profile) : [] };
      }
      case 'lift bar':
        return { do: kind, key: dice.recent(state.keys, ({ isBarred }) => isBarred) };
      case 'rekey':
        return { do: kind, issuer: dice.pick(Object.keys(ISSUERS)) };
      case 'wait':
        return state.day < 5000 ? { do: kind, days: dice.pick([1, 1, 20, 45]) } : undefined;
    }
  }

  private *ask(kind: t.Ask['do']): Prepared<t.Ask | undefined> {
    const { dice } = this;
    const sender = yield* this.cast.sender(
      dice.chance(80) ? ['operator', 'revocation secret'] : ['operator'],
    );
    if (!sender) return undefined;
    const { by, via } = sender;
    const credential = isClient(sender) ? via : by;
    const isHolder = by.kind === 'certificate' && by.roles.length === 0;
    const renewsItself = by.kind === 'certificate' && dice.chance(isHolder ? 80 : 30);
    const old = kind === 'enroll' ? undefined : renewsItself ? by : this.cast.target(sender);
    if (kind === 'renew' && !old) return undefined;
    let address = old?.profile ?? this.cast.address(credential);

    // Only CMP has a word for renewal. Elsewhere it is what a signer asks for under its own subject.
    const isPlain =
      by.kind === 'certificate' ? old === by || (!old && !isHolder) : !old && by.kind !== 'secret';
    const protocol = this.protocol(sender, address, (one) => one === 'cmp' || isPlain);
    const own =
      old ?? (by.kind === 'token' ? by.bound : 'subject' in by && !isClient(sender) ? by : undefined);
    const names = this.cast.names('roles' in by && by.roles.length > 0 && !old ? undefined : own, address);
    if (by.kind === 'certificate' && protocol !== 'cmp' && (names.subject === by.subject) !== Boolean(old))
      return undefined;
    // In CMC, names are what links a request to its token.
    if (protocol === 'cmc' && by.kind === 'token' && !names.subject) return undefined;
    if (!protocol || (protocol === 'mailtrust' && !fitsMailTrust(by, old))) return undefined;
    // What becomes of a waiting request whose issuer refuses is not modelled.
    if (address.hasLapsedIssuer && by.kind === 'anonymous') return undefined;
    // An address gets only a few codes in an hour.
    if (address.mailsCodes && by.kind === 'anonymous' && old) return undefined;
    if (old && by.kind !== 'anonymous')
      address = dice.pick([undefined, address, address.successor ?? address]);

    const wanted = dice.weighted(this.theme.proofs);
    const hasProof =
      protocol === 'cmp' ||
      wanted.endsWith('signature') ||
      (protocol === 'cmc' && wanted === 'raVerified' && !via);
    const proof = hasProof ? wanted : 'signature';
    const protection = this.protection(by, protocol);
    const registered = by.kind === 'token' && (protocol === 'pem' || dice.chance(90)) && by.key;
    const key = registered || this.cast.key(protocol === 'pem', old, proof);
    const ask: t.Ask = { do: kind, protocol, ...sender, ...protection, address, old, ...names, key, proof };
    // PEM has no extensions, and no secret: a token speaks by the key that it was made for.
    if (protocol === 'pem') return { ...ask, by: ANONYMOUS, names: [], usesMd5: true };
    return { ...ask, ...this.wishes(ask) };
  }

  private wishes({ by, old, protocol, key, proof }: t.Ask): Partial<t.Ask> {
    const { dice } = this;
    const flaws: t.Ask['flaw'][] = ['BER', 'extension twice'];
    if (key.type === 'rsa') flaws.push('negative modulus');
    if (protocol !== 'pkcs10') flaws.push('validity in the past');
    const flaw = this.cast.is('flaw') ? dice.pick(flaws) : undefined;
    const usage = dice.weighted(this.theme.usages);
    // The rules do not say what a request inherits from a certificate of another kind, so such a one is explicit.
    const isOfAnotherKind =
      (old || by.kind === 'certificate') &&
      (!proof.endsWith('signature') || (old && old !== by && !old.signs));
    return {
      usage: usage !== 'none' ? usage : isOfAnotherKind ? 'encrypt' : undefined,
      purposes: isOfAnotherKind || dice.chance(30) ? dice.pick(PURPOSES) : undefined,
      sid: dice.chance(40) ? dice.pick(['S-1-5-21-500', 'S-1-5-21-1104']) : undefined,
      from:
        protocol !== 'pkcs10' && !flaw && this.cast.is('postdated')
          ? this.state.day + POSTDATED_BY
          : undefined,
      flaw,
    };
  }

  private *recover(): Prepared<t.Step | undefined> {
    const sender = yield* this.cast.sender(['operator', 'revocation secret']);
    const isArchived = ({ request }: t.Certificate) => request.proof === 'archived key';
    const target = sender && this.cast.certificate(this.dice.chance(90) ? isArchived : undefined);
    const protocol = target && this.protocol(sender, target.profile, (one) => one === 'cmp');
    return protocol === 'cmp' ? { do: 'recover', protocol, ...sender, target } : undefined;
  }

  private *revoke(kind: t.Revoke['do']): Prepared<t.Revoke | undefined> {
    const { dice, state } = this;
    const sender = yield* this.cast.sender(dice.chance(70) ? ['token', 'external', 'anonymous'] : []);
    const held = state.certificates.filter(({ status }) => status === 'on-hold');
    const target =
      sender && (kind === 'release' && dice.chance(60) ? dice.recent(held) : this.cast.target(sender));
    if (!target) return undefined;
    const reason = kind === 'revoke' ? dice.weighted(this.theme.reasons) : undefined;
    if (sender.by.kind === 'operator') return { do: kind, by: sender.by, target, reason };
    const protocol = this.protocol(sender, target.profile, (one) => one === 'cmp' || one === 'cmc');
    if (!protocol) return undefined;
    const step: t.Revoke = {
      do: kind,
      protocol,
      ...sender,
      ...this.protection(sender.by, protocol),
      target,
      reason,
    };
    if (protocol === 'cmc' || !this.cast.is('described')) return step;
    // A description that fits two certificates names neither.
    const described = dice.chance(60) ? target : this.cast.certificate();
    const fitting = ({ key, subject }: t.Certificate) =>
      state.certificates.filter((one) => one.key === key && one.subject === subject);
    return fitting(described).length === 1 && described.subject ? { ...step, described } : step;
  }

  private decide(kind: 'approve' | 'reject' | 'mail code'): t.Step | undefined {
    const { dice, state } = this;
    const fitting = state.waiting.filter(
      ({ needsCode }) => kind === 'reject' || needsCode === (kind === 'mail code'),
    );
    const request = dice.recent(fitting, ({ isClosed }) => !isClosed);
    if (!request || (request.isClosed && dice.chance(kind === 'reject' ? 30 : 70))) return undefined;
    if (kind === 'reject') return { do: kind, request };
    if (kind === 'mail code') return { do: kind, request, isForged: dice.chance(30) };
    const operator = dice.pick(['first', 'second', 'third']);
    const isUnbound = request.ask.by.kind === 'anonymous' && !request.ask.via;
    const rename =
      isUnbound && dice.chance(request.approvers.length > 0 ? 10 : 70)
        ? { subject: `CN=named by ${operator},O=Example`, names: dice.pick(NAMES) }
        : undefined;
    const saw = dice.pick([undefined, 'the past', 'the present'] as const);
    return { do: kind, request, operator, rename, saw };
  }

  private protocol({ by, via }: Sender, address: t.Profile, fits: (protocol: t.Protocol) => boolean) {
    const expressible = [...EXPRESSIBLE[by.kind], ...(by.kind === 'token' && by.key ? ['pem' as const] : [])];
    const possible = expressible.filter((one) => fits(one) && (!via || one === 'cmp' || one === 'cmc'));
    const protocol = this.dice.weighted(
      Object.fromEntries(possible.map((one) => [one, this.theme.protocols[one]])),
    ) as t.Protocol;
    const own = by.kind === 'secret' ? address : 'profile' in by ? by.profile : address;
    // A bare request follows the message rules of its address, and MailTrusT has no place for one.
    if (protocol === 'crmf' && (address.isMailTrust || own.isMailTrust)) return undefined;
    if (protocol !== 'cmp' || !(own.isMailTrust || via?.profile.isMailTrust)) return protocol;
    return via || by.kind === 'external' || by.kind === 'anonymous' ? undefined : 'mailtrust';
  }

  /** A rare kind of message has two chances at MD5. */
  private protection(by: t.Requester, protocol: t.Protocol, isRare = false) {
    const isSigned = by.kind === 'certificate' && by.key.type === 'rsa';
    const canUseMd5 = ['cmp', 'mailtrust'].includes(protocol) && (isSigned || by.kind === 'token');
    const isForged = by.kind !== 'anonymous' && protocol !== 'pem' && this.cast.is('forged');
    return { isForged, usesMd5: canUseMd5 && (this.cast.is('md5') || (isRare && this.cast.is('md5'))) };
  }
}
