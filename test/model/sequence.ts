// Takes one sequence of steps, in a gateway of its own and in the rules.
import { TestGateway } from '../support/test-gateway.js';
import { Belongings } from './belongings.js';
import { isClient } from './cast.js';
import { Clients, type Answer } from './clients.js';
import { StepGenerator } from './generator.js';
import { install } from './installation.js';
import { Observer } from './observer.js';
import { Operator } from './operator.js';
import { judge, type Verdict } from './rules.js';
import { initialState } from './setting.js';
import type * as t from './terms.js';
import { THEMES, type ThemeName } from './themes.js';
import { demand, Violation } from './violation.js';

export const USUAL = { seed: '1', length: 200 };

export type Taken = Partial<Record<'step' | 'role' | 'nested' | 'protocol' | 'outcome', string>>;

function roleIn(step: t.Step) {
  if (!('by' in step)) return step.do === 'mail code' ? 'mailbox' : 'operator';
  const { by } = step;
  if (isClient(step)) return "RA's client";
  if ('roles' in by && by.roles.length > 0) return `RA by ${by.kind}`;
  return by.kind === 'certificate' ? 'holder' : by.kind === 'secret' ? 'revocation secret' : by.kind;
}

function kindsIn(step: t.Step): Taken {
  const [role, { via, protocol }] = [roleIn(step), step as t.Message];
  return { step: step.do, role: step.do === 'repeat' ? undefined : role, nested: via && role, protocol };
}

/** One line, in which things go by their ids. */
function describe({ do: kind, ...fields }: t.Step): string {
  const show = (value): string => {
    if (Array.isArray(value))
      return `[${value.slice(0, 3).map(show).join(' ')}${value.length > 3 ? ' …' : ''}]`;
    if (typeof value !== 'object') return JSON.stringify(value).slice(0, 60);
    if (value.do) return `(${describe(value)})`;
    return value.id ?? (value.of ? `secret of ${value.of.id}` : (value.kind ?? `{${list(value)}}`));
  };
  const list = (object: object) =>
    Object.entries(object)
      .flatMap(([name, value]) => (value === undefined || value === false ? [] : `${name}=${show(value)}`))
      .join(' ');
  return `${kind} ${list(kind === 'create token' ? fields['token'] : fields)}`;
}

function compareOutcomes({ outcome, rule, mayRefuse }: Verdict, answer: Answer) {
  if (answer.outcome === outcome || (answer.outcome === 'refused' && mayRefuse)) return;
  const isTooStrict = answer.outcome === 'refused' || outcome === 'done';
  const finding = `The gateway says "${answer.outcome}", and the rules say "${outcome}". ${answer.text ?? ''}`;
  throw new Violation(isTooStrict ? 'what is allowed works' : rule, finding);
}

class Sequence {
  readonly state = initialState();
  readonly belongings: Belongings;
  private readonly clients: Clients;
  private readonly operator: Operator;
  private readonly observer: Observer;

  constructor(gateway: TestGateway) {
    this.belongings = new Belongings(gateway);
    this.clients = new Clients(gateway, this.belongings);
    this.operator = new Operator(gateway, this.belongings);
    this.observer = new Observer(gateway, this.belongings, this.state);
  }

  async take(step: t.Step) {
    const { state, observer, clients } = this;
    const verdict = judge(state, step);
    const message = step.do === 'repeat' ? step.message : 'protocol' in step && step;
    const answer = await (message ? clients.send(message) : this.operator.take(step));
    // A repeat tells how its request stands now.
    if (step.do !== 'repeat' || answer.outcome !== 'waits') compareOutcomes(verdict, answer);
    if (answer.outcome !== 'refused') verdict.effect?.();
    if (verdict.rule === 'names are limited in length and number') await observer.checkRefusalIsBrief();

    const { issued, waitingId } = await observer.compare(step);
    if (waitingId) await this.operator.read(state.waiting.at(-1), waitingId);
    if (issued) {
      const { request } = state.certificates.at(-1);
      // A certificate that had to wait is collected by sending its request again.
      const { bytes } = message ? answer : await clients.send(request);
      const isInClear = request.proof !== 'encrypted certificate';
      demand('a certificate is handed over as it was asked for', bytes?.includes(issued.der), isInClear);
    }
    return answer.outcome;
  }
}

/** Throws a `Violation` at the first disagreement, with the seed and the steps that led to it. */
export async function runSequence(theme: ThemeName, { seed, length } = USUAL): Promise<Taken[]> {
  const gateway = await new TestGateway({ ENROLLGATE_LIMITS_FAILED_AUTHENTICATIONS: '1000000' }).start();
  const [taken, lines]: [Taken[], string[]] = [[], []];
  try {
    const sequence = new Sequence(gateway);
    const { state } = sequence;
    await install(gateway, state, sequence.belongings);
    const generator = new StepGenerator(`${seed}/${theme}`, THEMES[theme], state);
    for (const step of generator.steps()) {
      lines.push(`${lines.length + 1}. ${describe(step)}`);
      const known = [state.certificates.length, state.waiting.length];
      const kinds = kindsIn(step);
      const outcome = await sequence.take(step);
      const added = state.certificates[known[0]] ?? state.waiting[known[1]];
      lines.push(`${lines.pop()} → ${outcome}${added ? `: ${added.id} in ${added.profile.id}` : ''}`);
      if (outcome !== 'refused') generator.note(step);
      if (taken.push({ ...kinds, outcome }) === length) return taken;
    }
  } catch (error) {
    const again = `MODEL_SEED=${seed} MODEL_STEPS=${lines.length} npx vitest run --project slow model.spec -t 'theme ${theme}'`;
    error.message = `${error.message}\n\nat the last of these steps (${again}):\n${lines.join('\n')}`;
    throw error;
  } finally {
    await gateway.stop();
  }
}
