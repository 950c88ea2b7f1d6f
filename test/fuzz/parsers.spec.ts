// A few hundred cases for each parser, or with FUZZ_SECONDS as many as fit. `npm run fuzz` gives each test ten minutes.
import { randomUUID } from 'node:crypto';
import { connect } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, expect, it } from 'vitest';
import { Settings } from '#config/settings.js';
import { Dispatcher } from '#dispatch/dispatcher.js';
import type { Reply } from '#dispatch/protocol.js';
import { Registry } from '#dispatch/registry.js';
import { readFrame } from '#dispatch/tcp/frames.js';
import { readPemMessages } from '#modules/protocols/pem/format/message.js';
import { readMail } from '#modules/transports/mail/format/read-mail.js';
import { ignoreBadInput } from '#pki/errors.js';
import { Log } from '#runtime/log.js';
import { readAnswer as readCmcAnswer } from '../support/cmc-messages.js';
import { readAnswer as readCmpAnswer } from '../support/cmp-messages.js';
import { inspect } from '../support/parts.js';
import { sample, samplesIn } from '../support/samples.js';
import { useGateway } from '../support/test-gateway.js';
import { gatherCast, type Recipe } from './cast.js';
import { cmcRecipes } from './cmc-recipes.js';
import { cmpRecipes } from './cmp-recipes.js';
import { Grower } from './grower.js';
import { Mutator } from './mutator.js';
import { mailRecipes, pemRecipes, streamRecipes } from './text-recipes.js';

const SECONDS = Number(process.env.FUZZ_SECONDS ?? 0);
const SEED = process.env.FUZZ_SEED ?? (SECONDS ? randomUUID() : 'fixed');
const QUICK_CASES = 120;
/** So long without a reply counts as a hang. A stream may hold many messages. */
const HANG = 10_000;
const QUICK_GROWN_CASES = 16;
/** Each is four times the one before, so a linear cost grows fourfold and a quadratic one sixteenfold. */
const SIZES = [15_000, 60_000, 240_000, 960_000];
const STEEP = 9;
/** Milliseconds of processor time, below which a ratio is noise. */
const NOTICEABLE = 400;
/** Large messages are slow to make, so most cases end at the second size unless it costs this much. */
const SUSPICIOUS = 150;
const LARGEST_REFUSAL = 6000;

const gateway = useGateway({
  ENROLLGATE_LIMITS_FAILED_AUTHENTICATIONS: '1000000000',
  ENROLLGATE_LIMITS_ANONYMOUS_WAITING: '1000000000',
  ENROLLGATE_LIMITS_WAITING_SIZE: '4096MiB',
});
const internalErrors: unknown[] = [];
const replies: Reply[] = [];
let recipes: Record<string, Recipe[]>;
let watchdog: NodeJS.Timeout | undefined;
let lastCmpAnswer: Buffer | undefined;

beforeAll(async () => {
  gateway.get(Log).error = (_, error) => void internalErrors.push(error);
  const cast = await gatherCast(gateway);
  gateway.get(Registry).observers.push(({ reply, milliseconds }) => {
    replies.push(reply);
    if (milliseconds < HANG) watchdog?.refresh();
  });
  recipes = {
    ...cmpRecipes(cast, () => lastCmpAnswer),
    cmc: cmcRecipes(cast),
    pem: pemRecipes(cast, (await gateway.request('/ca/legacy.crl')).body),
    framings: streamRecipes(cast),
    mail: mailRecipes(cast),
  };
});

const dispatch = (message: Buffer) =>
  gateway.get(Dispatcher).dispatch(message, { exchangeId: randomUUID(), transport: 'http', peer: 'fuzzer' });

async function sendStream(bytes: Buffer) {
  const { hostname: host, port } = new URL(gateway.address('Socket'));
  const answers = await buffer(connect({ host, port: Number(port) }).end(bytes));
  if (answers[0] === 0) readFrame(answers.subarray(0, 4 + answers.readUInt32BE()));
}

async function sendMail(bytes: Buffer) {
  const rules = {
    limits: gateway.get(Settings).limits,
    recognizes: (part) => gateway.get(Dispatcher).recognizes(part),
  };
  const content = await readMail(bytes, rules).catch(ignoreBadInput);
  for (const request of content?.requests ?? []) await dispatch(request.bytes);
}

function expectWellFormed({ bytes, mediaType, fileExtension, summary }: Reply) {
  if (mediaType === 'application/pkixcmp') lastCmpAnswer = readCmpAnswer(bytes).bytes;
  else if (mediaType.includes('pkcs7')) readCmcAnswer(bytes);
  else if (fileExtension === 'pem') readPemMessages(bytes.toString('latin1'));
  else expect(mediaType).toContain('text/plain');
  expect(summary).toMatch(/^\P{Cc}+$/u);
}

async function runCase(send: (message: Buffer) => Promise<unknown>, message: Buffer) {
  const hang = new Promise(
    (_, reject) => (watchdog = setTimeout(() => reject(new Error('It hangs.')), HANG)),
  );
  // A blocked process fires its timers late, so they get a turn before the case counts as over.
  const work = send(message)
    .then(() => inspect(message))
    .then(() => sleep(1));
  await Promise.race([work, hang]).finally(() => {
    clearTimeout(watchdog);
    watchdog = undefined;
  });
  if (internalErrors.length > 0) throw internalErrors.splice(0)[0];
  replies.forEach(expectWellFormed);
}

const PARSERS = [
  ['cmp', dispatch, 'ber'],
  ['crmf', dispatch, 'ber'],
  ['cmc', dispatch, 'ber'],
  ['pem', dispatch, 'text'],
  ['framings', sendStream, 'bytes'],
  ['mail', sendMail, 'text'],
] as const;

it.each(PARSERS)(
  '%s survives changed messages',
  { timeout: SECONDS * 1000 + 240_000 },
  async (name, send, outer) => {
    const mutator = new Mutator(`${SEED}/${name}`);
    const pick = (items) => mutator.pick(items);
    const samples = (['cmp', 'cmc', 'pem'].includes(name) ? samplesIn(name) : []).map(sample);
    const learn = (part: Buffer) => (mutator.learn(part), part);
    for (const recipe of Array(20)
      .fill([...recipes[name], ...recipes.crmf])
      .flat())
      learn(await recipe(learn, pick));
    samples.forEach(learn);

    const findings = new Map<string, string>();
    const tally = { cases: 0, done: 0, pending: 0, refused: 0, unavailable: 0 };
    for (
      const end = Date.now() + SECONDS * 1000;
      Date.now() < end || tally.cases < QUICK_CASES;
      tally.cases++
    ) {
      const change = (part: Buffer) => mutator[part[0] === 0x30 ? 'ber' : outer](part);
      const vary = (part: Buffer) => (mutator.below(4) === 0 ? change(part) : part);
      const valid =
        samples.length > 0 && mutator.below(10) === 0
          ? change(pick(samples))
          : await pick(recipes[name])(vary, pick);
      const message = vary(valid);
      await runCase(send, message).catch(({ stack }) => {
        const place =
          stack
            .match(/^ +at .*/gm)
            ?.slice(0, 2)
            .join() ?? stack;
        if (!findings.has(place)) findings.set(place, `${stack}\nThe message: ${message.toString('base64')}`);
      });
      for (const { status } of replies.splice(0)) tally[status]++;
    }
    if (SECONDS) console.log(`${name}, seed ${SEED}:`, tally);
    expect([...findings.values()]).toEqual([]);
    // Or the cases would be too broken, or too tame, to show anything.
    expect(Math.min(tally.done + tally.pending, tally.refused)).toBeGreaterThan(0);
  },
);

/** Builds the message of this seed at any size. Mostly an inner part grows, and is then signed. */
async function grownMessage(name: string, seed: string, size: number) {
  const build = (vary: (part: Buffer) => Buffer) => {
    const dice = new Mutator(seed);
    const pick = (items) => dice.pick(items);
    return pick(recipes[name])(vary, pick).then(vary);
  };
  let parts = 0;
  await build((part) => (parts++, part));
  const dice = new Mutator(`${seed}/growth`);
  let before = dice.below(parts);
  return build((part) => (before-- === 0 ? new Grower(dice, size).grow(part) : part));
}

/** Processor time, which other processes do not distort as they do the clock. */
async function costOf(send: (message: Buffer) => Promise<unknown>, message: Buffer) {
  const start = process.cpuUsage();
  await runCase(send, message).finally(() => replies.splice(0));
  const { user, system } = process.cpuUsage(start);
  return Math.round((user + system) / 1000);
}

async function expectLinear(
  send: (message: Buffer) => Promise<unknown>,
  build: (size: number) => Promise<Buffer>,
) {
  const costAt = async (size: number) => costOf(send, await build(size));
  const costs: number[] = [];
  for (const size of SIZES) {
    const isSteep = (cost: number) => cost > NOTICEABLE && cost > STEEP * (costs.at(-1) ?? Infinity);
    let cost = await costAt(size);
    // Garbage collection and background work may have fallen into it.
    for (let again = 0; again < 2 && isSteep(cost); again++) cost = await costAt(size);
    if (isSteep(cost)) throw new Error(`It is worse than linear: ${[...costs, cost].join(', ')} ms.`);
    costs.push(cost);
  }
  return Math.max(...costs);
}

async function expectSmallRefusals(since: Date) {
  const [{ size }] = await gateway.sql(
    `SELECT greatest(
       (SELECT max(length(r::text)) FROM requests r WHERE status = 'refused' AND created_at >= $1),
       (SELECT max(length(a::text)) FROM audit a WHERE action LIKE '%.refused' AND at >= $1), 0) AS size`,
    [since],
  );
  if (size > LARGEST_REFUSAL) throw new Error(`Its refusal leaves a row of ${size} bytes.`);
}

it.each(PARSERS)(
  '%s takes linear time and little space for grown messages',
  { timeout: SECONDS * 1000 + 240_000 },
  async (name, send) => {
    const findings: string[] = [];
    const tally = { cases: 0, slowest: 0 };
    const end = Date.now() + SECONDS * 1000;
    for (; Date.now() < end || tally.cases < QUICK_GROWN_CASES; tally.cases++) {
      const build = (size: number) => grownMessage(name, `${SEED}/${name}/${tally.cases}`, size);
      const since = new Date();
      try {
        if ((await costOf(send, await build(SIZES[1]))) > SUSPICIOUS || tally.cases % 8 === 0)
          tally.slowest = Math.max(tally.slowest, await expectLinear(send, build));
        await expectSmallRefusals(since);
      } catch ({ stack }) {
        findings.push(`${stack}\nThe message, grown by 200 bytes: ${(await build(200)).toString('base64')}`);
      }
    }
    if (SECONDS) console.log(`${name}, grown, seed ${SEED}:`, tally);
    expect(findings).toEqual([]);
  },
);
