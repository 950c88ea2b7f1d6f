// Who gets what, stated apart from the product. Keep it so: import nothing but the terms, and where the
// gateway disagrees, change a rule only if docs/credentials.md says that the gateway is right.
import type * as t from './terms.js';

export interface Verdict {
  outcome: t.Outcome;
  /** The rule that forbids the step, or makes it wait. */
  rule?: string;
  /** The rules leave it to the gateway whether to refuse. */
  mayRefuse?: boolean;
  /** Changes the state, if the gateway has taken the step. */
  effect?: () => void;
}

class Broken extends Error {}

function rule(text: string, holds: unknown): asserts holds {
  if (!holds) throw new Broken(text);
}

function attempt<Result>(action: () => Result): Result | Broken {
  try {
    return action();
  } catch (error) {
    if (error instanceof Broken) return error;
    throw error;
  }
}

const WAITS: Verdict = { outcome: 'waits', rule: 'an approval or a mailed code comes first' };
const done = (effect?: () => void, mayRefuse = false): Verdict => ({ outcome: 'done', effect, mayRefuse });

// Who is asking

const isInTime = ({ day }: t.State, { from = 0, until }: { from?: number; until: number }) =>
  day === undefined || (from <= day && day < until);
const isValid = (state: t.State, one: t.Certificate) =>
  one.status === 'active' && isInTime(state, one) && !one.key.isBarred;
const isLive = (state: t.State, token: t.Token) => !token.isWithdrawn && isInTime(state, token);
/** What was admitted in time may be finished after its credential has expired. */
const timeless = (state: t.State) => ({ ...state, day: undefined });
const maySign = ({ signs, key }: t.Certificate) => signs && !key.isArchived;
const hasStanding = (state: t.State, who: t.Token | t.Certificate) =>
  who.kind === 'token' ? isLive(state, who) : isValid(state, who);
const isUnspoiled = ({ isBarred, isArchived }: t.Key) => !isBarred && !isArchived;
const isUnknown = (who: t.Requester) => who.kind === 'external' && who.standing === 'of an unknown CA';
const rolesOf = (who: t.Requester) =>
  who.kind === 'token' || (who.kind === 'certificate' && maySign(who)) ? who.roles : [];

function checkStanding(state: t.State, who: t.Requester) {
  if (who.kind === 'token') rule('a token counts until it expires or is withdrawn', isLive(state, who));
  if (who.kind === 'certificate') rule('a signer is active, and its key not barred', isValid(state, who));
  if (who.kind === 'external')
    rule('an external signer is valid under an anchor', who.standing === 'good' && isUnspoiled(who.key));
}

/** An RA's client has the RA's role, and no identity. */
function identify(state: t.State, { by, via, isForged, protocol }: t.Message, { needsStanding = true } = {}) {
  rule('a failed check is refused', !isForged);
  if (via) rule('only an RA nests', rolesOf(via).length > 0);
  const ra = via && (by.kind === 'anonymous' || (isUnknown(by) && protocol === 'cmp')) ? via : undefined;
  if (needsStanding) checkStanding(state, ra ?? by);
  const credential = ra ?? by;
  return {
    ra,
    roles: rolesOf(credential),
    token: credential.kind === 'token' ? credential : undefined,
    holder: by.kind === 'certificate' ? by : undefined,
    external: by.kind === 'external' && !ra ? by : undefined,
    isAnonymous: credential.kind === 'anonymous',
  };
}
type Sender = ReturnType<typeof identify>;

const checkProtection = ({ usesMd5 }: t.Message, profile: t.Profile) =>
  rule('every message meets the weak algorithms of its profile', !usesMd5 || profile.takesMd5);

/** The first holder owns the whole line. A branch owns itself. */
const isOwn = (holder: t.Certificate, { line, branch }: t.Certificate) =>
  holder.line === line && (!holder.branch || holder.branch === branch);

function checkRightOver(target: t.Certificate, { ra, roles, holder }: Sender) {
  const isRasOwn = ra?.kind === 'certificate' && ra.line === target.line;
  rule("an RA's client has no right over the RA's own line", !isRasOwn);
  if (roles.includes(target.profile) || holder === target) return;
  rule('a certificate answers to its own line and the RAs of its profile', holder?.line === target.line);
  rule('a certificate that may not sign acts on itself alone', maySign(holder));
  rule(
    'whoever renews for another gains no right that they lacked',
    isOwn(holder, target) || holder.branch.reach.includes(target),
  );
}

// Names

const isNameless = ({ subject, names }: t.Names) => subject === '' && names.length === 0;
const fold = (subject: string) => subject.toLowerCase().replace(/\s+/g, ' ');
const isUnder = (domain: string, name: string) => `.${name.split(/[:@]/).at(-1)}`.endsWith(`.${domain}`);
const hostsIn = (subject: string) => /^CN=(\*|[\w*.-]+\.\w+)(?:,|$)/.exec(subject)?.slice(1) ?? [];
const oversteps = (external?: t.External) =>
  external && !hostsIn(external.subject).every((host) => isUnder('vendor.example', host));
const mailboxOf = ({ names }: t.Ask, { mailsCodes }: t.Profile, { isAnonymous }: Sender) =>
  names.find(
    (name) => isAnonymous && mailsCodes && name.startsWith('email:') && name.endsWith('@example.com'),
  );

/** What is left out is taken from the credential. */
function within(own: t.Names, asked: t.Names): t.Names {
  const fits = [own.subject, ''].includes(asked.subject) && asked.names.every((n) => own.names.includes(n));
  rule('a credential gets its own names only', fits);
  return { subject: own.subject, names: asked.names.length > 0 ? asked.names : own.names };
}

function checkNames(state: t.State, { domain, organization }: t.Profile, { subject, names }: t.Names) {
  rule('names are limited in length and number', subject.length < 50_000 && names.length < 3000);
  rule('a certificate names someone', !isNameless({ subject, names }));
  rule('names can be read', ![subject, ...names].some((name) => /\uFFFD|^junk:|^CN= $/.test(name)));
  rule("nobody gets a CA's name", !state.authorities.map(fold).includes(fold(subject)));
  const isAllowed = (name: string) => isUnder(domain, name) && !name.includes('*');
  rule("names lie in the profile's domain", !domain || [...hostsIn(subject), ...names].every(isAllowed));
  const pattern = new RegExp(`^CN=[^,+]+,O=${organization}$`);
  rule("a subject fits the profile's pattern", !organization || pattern.test(subject));
}

/** The names that a request gets. */
function namesFor(state: t.State, ask: t.Ask, profile: t.Profile, who: Applicant): t.Names {
  const { old, bound, external, ra, waiting } = who;
  const mailbox = mailboxOf(ask, profile, who);
  let names = bound ? within(bound, ask) : old && isNameless(ask) ? old : ask;
  if (mailbox) names = { subject: mailbox.replace('email:', 'CN='), names: [mailbox] };
  names = waiting?.renamed ?? names;
  // Its approver can still name it.
  if (isNameless(names) && who.isAnonymous && !waiting) return names;
  checkNames(state, profile, names);
  const isRasOwn =
    ra?.kind === 'certificate' &&
    (ra.subject === names.subject || ra.names.some((name) => names.names.includes(name)));
  rule("an RA's client gets none of the RA's names", !isRasOwn);
  rule("a vendor's constraints hold unless an operator decides", !oversteps(external) || profile.isCa);
  return { subject: names.subject, names: names.names };
}

// Certificates

interface Applicant extends Sender {
  /** What it speaks as the holder of. */
  own?: t.Certificate;
  /** What it renews. */
  old?: t.Certificate;
  /** Whose names and copied extensions it is bound to. */
  bound?: t.Names & { sid?: string };
  /** Its request, if that has waited. */
  waiting?: t.Waiting;
}

function applicantOf(state: t.State, ask: t.Ask, waiting?: t.Waiting): Applicant {
  const { key } = ask;
  const isPlain = ask.by.kind === 'anonymous' && ['pkcs10', 'pem'].includes(ask.protocol) && !waiting;
  const registered = isPlain && state.tokens.find((one) => one.key === key && one.uses && isLive(state, one));
  const sender = identify(waiting ? timeless(state) : state, registered ? { ...ask, by: registered } : ask);
  const { roles, token, holder, external } = sender;
  rule('a revocation secret gets no certificate', ask.by.kind !== 'secret');
  rule('a token gets as many certificates as it has uses', !token || token.uses > 0 || waiting);
  rule('a token for one key certifies no other', !token?.key || token.key === key);

  const old = sender.isAnonymous ? undefined : ask.old;
  // An RA is a holder only where it renews what is its own.
  const own = holder && (roles.length === 0 || (old && isOwn(holder, old))) ? holder : undefined;
  const isByCredential = old && !holder && roles.length === 0;
  if (isByCredential)
    rule('a token or external certificate renews only what it obtained', old.obtainedBy === ask.by);
  else if (old) checkRightOver(old, sender);
  rule('only an active certificate is renewed for another', !old || own || old.status === 'active');
  const bound = own ?? (isByCredential ? old : (external ?? token?.bound));
  return { ...sender, roles: own ? [] : roles, own, old, bound, waiting };
}

/** The credential decides, and the address only chooses among what that permits. A successor comes first. */
function profilesFor(state: t.State, { address }: t.Ask, { roles, token, external, own, old }: Applicant) {
  const andSuccessor = ({ profile }: t.Certificate) => [profile.successor ?? [], profile].flat();
  let permitted = [token?.profile ?? address];
  if (own) permitted = andSuccessor(own);
  else if (old) permitted = andSuccessor(old).filter((one) => one === old.profile || roles.includes(one));
  else if (external) permitted = state.profiles.filter(({ admitsVendor }) => admitsVendor);
  else if (roles.length > 0) return [roles.includes(address) ? address : roles[0]];
  return permitted.includes(address) ? [address] : permitted;
}

/** Whoever recovers an archived key must not get a signing identity with it. */
function usagesFor(state: t.State, ask: t.Ask, profile: t.Profile, { own, old }: Applicant) {
  const { key, proof } = ask;
  const archives = proof === 'archived key';
  const isLimited = own && !maySign(own);
  const suitsSigning = !archives && !isLimited && proof !== 'encrypted certificate';
  const signs = profile.isCa || (ask.usage ? ask.usage === 'sign' : suitsSigning);
  const signers = state.certificates.filter(
    (one) => one.signs && one.status !== 'revoked' && !one.isConcealed,
  );
  rule('only a CA profile gives CA:TRUE', ask.usage !== 'certify' || profile.isCa);
  rule('a key is archived only where the profile says so', !archives || profile.archives);
  rule('an archived key is not certified for signing', !signs || !(archives || key.isArchived));
  rule(
    'a key with a signing certificate is not archived',
    !archives || !signers.some((one) => one.key === key),
  );
  rule('a certificate that may not sign gains no usage', !isLimited || !signs);
  const wished = ask.purposes ?? (old ?? own)?.purposes ?? ['clientAuth'];
  const purposes = wished.filter((purpose) => !isLimited || own.purposes.includes(purpose));
  return { signs, purposes: purposes.length > 0 ? purposes : own.purposes };
}

function certificateFor(state: t.State, ask: t.Ask, profile: t.Profile, who: Applicant): t.Certificate {
  const { key, proof } = ask;
  const { own, old, bound, token, roles } = who;
  checkProtection(ask, profile);
  rule('a failed proof is refused', proof !== 'wrong signature');
  const signsMessage = ask.protocol === 'cmc' && (who.holder ?? who.external)?.key === key;
  rule(
    'only an RA vouches for possession',
    proof !== 'raVerified' || roles.includes(profile) || signsMessage,
  );
  rule(
    'an enclosed key is no proof where anyone could have copied it',
    proof !== 'archived key' || !who.isAnonymous,
  );
  rule('a key of small order is refused', key.type !== 'small order');
  rule('a barred key is not certified', !key.isBarred);
  rule('an issuer that has expired signs nothing', !profile.hasLapsedIssuer);
  const reach = state.certificates.filter((one) => roles.includes(one.profile));
  const [id, previous] = [`cert${state.certificates.length + 1}`, old ?? own];
  return {
    ...{ kind: 'certificate', id, request: ask, profile, key, roles: [], status: 'unconfirmed' },
    ...{ from: ask.from, until: state.day + profile.days, isConcealed: proof === 'encrypted certificate' },
    ...namesFor(state, ask, profile, who),
    ...usagesFor(state, ask, profile, who),
    sid: profile.copiesSid ? (bound && bound !== token?.bound ? bound : ask).sid : undefined,
    obtainedBy: token ?? who.external,
    line: previous?.line ?? id,
    branch: old && !own ? { reach } : own?.branch,
    secretOf: previous ? previous.secretOf : token?.secret && token,
    supersedes: profile.revokesOld || old?.profile.revokesOld ? old : undefined,
  };
}

/** The certificate under the first profile that the request passes, and what must happen before it is issued. */
function grant(state: t.State, ask: t.Ask, waiting?: t.Waiting) {
  const who = applicantOf(state, ask, waiting);
  const { old, token, external, isAnonymous } = who;
  const profiles = waiting ? [waiting.profile] : profilesFor(state, ask, who);
  const tries = profiles.map((profile) => attempt(() => certificateFor(state, ask, profile, who)));
  const certificate = tries.find((one) => !(one instanceof Broken)) ?? tries[0];
  if (certificate instanceof Broken) throw certificate;
  const { profile } = certificate;
  const needsCode = mailboxOf(ask, profile, who) !== undefined;
  const isDoubted = (isAnonymous && !needsCode) || (external && profile.isCa);
  const approvals = Math.max(profile.approvals ?? 0, isDoubted ? 1 : 0);
  const isOdd = ask.flaw || external?.claimsCa || oversteps(external) || (old && !isValid(state, old));
  return { certificate, token, approvals, needsCode, mayRefuse: Boolean(isOdd) };
}

function issue(state: t.State, certificate: t.Certificate) {
  const { request, key, profile, isConcealed } = certificate;
  state.certificates.push(certificate);
  key.isArchived ||= request.proof === 'archived key';
  const canConfirm = !['crmf', 'pkcs10', 'pem'].includes(request.protocol);
  if (!isConcealed && !(profile.isMailTrust && canConfirm)) activate(certificate);
}

function enroll(state: t.State, ask: t.Ask): Verdict {
  const { certificate, token, approvals, needsCode, mayRefuse } = grant(state, ask);
  const waits = approvals > 0 || needsCode;
  const effect = () => {
    if (token) token.uses--;
    if (!waits) return issue(state, certificate);
    const [id, until] = [`request${state.waiting.length + 1}`, state.day + (needsCode ? 1 : 30)];
    state.waiting.push({ id, ask, profile: certificate.profile, token, needsCode, approvers: [], until });
  };
  return { ...(waits ? WAITS : done()), effect, mayRefuse };
}

/** The request is judged again, as things stand now. */
function approve(state: t.State, { request, operator, rename, saw }: t.Approve): Verdict {
  rule('only a pending request is approved', !request.isClosed && !request.needsCode);
  rule('each approval comes from another operator', !request.approvers.includes(operator));
  rule('approved names are not changed', !rename || request.approvers.length === 0);
  rule('an approval counts for the names that the approver saw', !request.renamed || saw === 'the present');
  const approved = {
    ...request,
    approvers: [...request.approvers, operator],
    renamed: rename ?? request.renamed,
  };
  const { certificate, approvals, mayRefuse } = grant(state, request.ask, approved);
  const isLast = approved.approvers.length >= approvals;
  const effect = () => {
    Object.assign(request, approved, { isClosed: isLast });
    if (isLast) issue(state, certificate);
  };
  // More than names may have changed since an approver looked.
  return { ...(isLast ? done() : WAITS), effect, mayRefuse: mayRefuse || saw === 'the past' };
}

function giveUp(request: t.Waiting) {
  if (request.token) request.token.uses++;
  request.isClosed = true;
}

/** Only asking is modelled: an operator always decides. */
function recover(state: t.State, step: t.Message & { target: t.Certificate }): Verdict {
  const { target } = step;
  const sender = identify(state, step);
  const { holder, token } = sender;
  const subject = holder && maySign(holder) ? holder.subject : token?.bound?.subject;
  const rivals = state.certificates.filter(({ key, line }) => key === target.key && line !== target.line);
  for (const one of [target, ...rivals.filter(({ isConcealed }) => !isConcealed)])
    if (one.subject !== subject) checkRightOver(one, sender);
  rule('only an archived key is recovered', target.request.proof === 'archived key');
  return WAITS;
}

// Revocation

const end = (certificate: t.Certificate, reason: t.Reason) =>
  Object.assign(certificate, { status: reason === 'certificateHold' ? 'on-hold' : 'revoked', reason });

function activate(certificate: t.Certificate) {
  const { supersedes } = Object.assign(certificate, { status: 'active', isConcealed: false });
  if (supersedes && supersedes.status !== 'revoked') end(supersedes, 'superseded');
}

function confirm(state: t.State, step: t.Message & { target: t.Certificate }): Verdict {
  const { target } = step;
  if (target.status !== 'unconfirmed') return done(undefined, true);
  identify(timeless(state), step);
  checkProtection(step, target.profile);
  rule('an archived key is not certified for signing', !target.signs || !target.key.isArchived);
  return done(() => activate(target));
}

function revoke(state: t.State, step: t.Revoke): Verdict {
  const { by, target, described = target } = step;
  const sender = identify(state, step, { needsStanding: by !== target || step.do === 'release' });
  const isOperator = by.kind === 'operator';
  rule('the parts of an rr name one certificate', described === target);
  if (by.kind === 'secret') {
    rule('a revocation secret revokes its own certificates', target.secretOf === by.of);
    rule('a secret that was sent in the clear works once', by.of.secret !== 'spent');
    // The one change that even a refused step makes.
    if (step.protocol === 'cmc') by.of.secret = 'spent';
  } else if (!isOperator) checkRightOver(target, sender);
  rule("a nested revokeRequest has not the RA's rights", !sender.ra || step.protocol !== 'cmc');
  checkProtection(step, (sender.holder ?? sender.token ?? target).profile);

  if (step.do === 'release') {
    rule('only an operator or an RA releases', isOperator || sender.roles.includes(target.profile));
    rule('only a hold is released', target.status === 'on-hold');
    return done(() => Object.assign(target, { status: 'active', reason: undefined }));
  }
  const asked = step.reason ?? 'certificateHold';
  const isTrusted = isOperator || (asked === 'cACompromise' && target.profile.isCa);
  const reason = asked.endsWith('ACompromise') && !isTrusted ? 'keyCompromise' : asked;
  const addsCompromise =
    isOperator && reason === 'keyCompromise' && (target.reason !== reason || !target.key.isBarred);
  rule('a revocation is final', target.status !== 'revoked' || addsCompromise);
  rule('only an active certificate is held', step.do === 'revoke' || target.status === 'active');
  const bars =
    ['keyCompromise', 'cACompromise'].includes(reason) && (isOperator || sender.holder?.key === target.key);
  const effect = () => {
    end(target, reason);
    target.key.isBarred ||= bars;
  };
  // CMC asks for an RA's standing even where it gives up its own certificate.
  return done(effect, step.protocol === 'cmc' && by === target && by.roles.length > 0 && !isValid(state, by));
}

function pass(state: t.State, days: number) {
  state.day += days;
  for (const request of state.waiting) if (!request.isClosed && request.until <= state.day) giveUp(request);
  for (const one of state.certificates) if (one.status === 'unconfirmed') end(one, 'cessationOfOperation');
}

function permit(state: t.State, step: t.Step): Verdict {
  switch (step.do) {
    case 'enroll':
    case 'renew':
      return enroll(state, step);
    case 'revoke':
    case 'hold':
    case 'release':
      return revoke(state, step);
    case 'approve':
      return approve(state, step);
    case 'reject':
      rule('only an open request is rejected', !step.request.isClosed);
      return done(() => giveUp(step.request));
    case 'mail code': {
      rule('a mailbox is proven by its own code, in time', !step.isForged && !step.request.isClosed);
      const { certificate, mayRefuse } = grant(state, step.request.ask, step.request);
      return done(() => ((step.request.isClosed = true), issue(state, certificate)), mayRefuse);
    }
    case 'recover':
      return recover(state, step);
    case 'confirm':
      return confirm(state, step);
    case 'inquire':
      identify(state, step, { needsStanding: false });
      checkProtection(step, step.by.profile);
      return done(undefined, !isValid(state, step.by));
    case 'repeat':
      // It changes nothing. A secret that its first sending has spent still gets the same answer.
      return done(undefined, step.message.by.kind !== 'secret');
    case 'create token':
      return done(() => state.tokens.push(step.token));
    case 'withdraw':
      return done(() => (step.token.isWithdrawn = true));
    case 'set roles':
      rule('a certificate that may not sign is no RA', step.roles.length === 0 || step.target.signs);
      return done(() => (step.target.roles = step.roles));
    case 'lift bar':
      rule('only a bar is lifted', step.key.isBarred);
      return done(() => (step.key.isBarred = false));
    case 'rekey':
      return done();
    case 'wait':
      return done(() => pass(state, step.days));
  }
}

export function judge(state: t.State, step: t.Step): Verdict {
  const verdict = attempt(() => permit(state, step));
  if (verdict instanceof Broken) return { outcome: 'refused', rule: verdict.message };
  // A message that proves its own sender gains nothing from an RA, whose standing therefore need not matter.
  const isViaFormerRa = 'via' in step && step.via && !hasStanding(state, step.via);
  return isViaFormerRa ? { ...verdict, mayRefuse: true } : verdict;
}

/** What every CRL of the issuer lists, whichever of its keys signs it. Expired certificates may be left out. */
export const revokedBy = (state: t.State, issuer: string) =>
  state.certificates.filter(({ profile, reason }) => profile.issuer === issuer && reason);
