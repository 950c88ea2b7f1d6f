import { decodeCrl } from '#pki/x509/crl.js';
import { median, rate, ratio, secondsFor, under, type Figure } from './figures.js';
import { addCertificates, addRevoked } from './fleet.js';
import { Installation, withInstallation } from './installation.js';
import { runFlawless, type LoadResult } from './load.js';
import { loadMockServer } from './mock-server.js';
import { processorTimes } from './processor-time.js';
import { cmcRequest, cmpRequest, issuedBy, pkcs10Request, prepare, type Builder } from './requests.js';

const ROUNDS = 5;
/** The ratio of two rates moves by a tenth from round to round. */
const RATIO_ROUNDS = 11;
const REQUESTS = 5000;

/** Builds the requests, and returns the function that sends them. */
async function prepareLoad(
  installation: Installation,
  build: Builder,
  count: number,
): Promise<(onStop?: () => void) => Promise<LoadResult>> {
  const isRight = issuedBy(await installation.get('/ca/default.crt'));
  const requests = await prepare(count, build, await installation.sharedToken(), isRight);
  return (onStop) => runFlawless(installation.port, requests, onStop);
}

const rateOf = async (installation: Installation, build = cmpRequest, count = REQUESTS): Promise<number> =>
  (await (await prepareLoad(installation, build, count))()).rate;

/** The contenders take turns. A first round warms them up, and does not count. */
async function compete<Name extends string>(
  contenders: Record<Name, () => Promise<number>>,
  rounds = ROUNDS,
): Promise<Record<Name, number[]>> {
  const entries = Object.entries<() => Promise<number>>(contenders);
  const rates = Object.fromEntries(entries.map(([name]) => [name, [] as number[]]));
  for (let round = 0; round <= rounds; round++) {
    for (const [name, measure] of entries) {
      const result = await measure();
      if (round > 0) rates[name]?.push(result);
    }
  }
  return rates as Record<Name, number[]>;
}

export const throughput = (): Promise<Figure[]> =>
  withInstallation(async (installation) => {
    const { mock, cmp, cmc, pkcs10 } = await compete(
      {
        mock: async () => (await loadMockServer(installation.folder, REQUESTS)).rate,
        cmp: () => rateOf(installation),
        cmc: () => rateOf(installation, cmcRequest),
        pkcs10: () => rateOf(installation, pkcs10Request),
      },
      RATIO_ROUNDS,
    );
    return [
      rate("OpenSSL's mock CMP server", mock),
      rate('CMP', cmp),
      rate('CMC', cmc),
      rate('PKCS#10', pkcs10),
      ratio('CMP against the mock', cmp, mock, 0.5),
      ratio('CMC against CMP', cmc, cmp, 0.8),
      ratio('PKCS#10 against CMP', pkcs10, cmp, 0.8),
    ];
  });

async function profileOf(installation: Installation, store: string): Promise<Figure[]> {
  const count = 2 * REQUESTS;
  await rateOf(installation, cmpRequest, count);
  const enroll = await prepareLoad(installation, cmpRequest, count);
  const before = processorTimes(installation);
  let after = before;
  await enroll(() => (after = processorTimes(installation)));
  return Object.entries(after).map(([part, ms]) => ({
    measure: `${part}, ${store}`,
    result: `${((ms - (before[part] ?? NaN)) / count).toFixed(2)} ms for each request`,
  }));
}

export const profile = (): Promise<Figure[]> =>
  withInstallation(async (installation) => {
    const empty = await profileOf(installation, 'empty store');
    await addCertificates(installation, 1_000_000);
    return [...empty, ...(await profileOf(installation, 'full store'))];
  });

export const million = (): Promise<Figure[]> =>
  withInstallation(async (large) => {
    await rateOf(large, cmpRequest, 1);
    await addCertificates(large, 1_000_000);
    const { empty, full } = await withInstallation((small) =>
      compete({ empty: () => rateOf(small), full: () => rateOf(large) }, RATIO_ROUNDS),
    );
    return [
      rate('CMP, empty store', empty),
      rate('CMP, 1,000,000 certificates stored', full),
      ratio('Full against empty', full, empty, 0.9),
    ];
  });

/** From a change of the revocations to the new CRL in hand. */
async function timeCrl(installation: Installation, entries: number): Promise<number> {
  let crl: Buffer = Buffer.of();
  const seconds = await secondsFor(async () => {
    await installation.sql('UPDATE issuer_keys SET revocation_changes = revocation_changes + 1');
    crl = await installation.get('/ca/default.crl');
  });
  const listed = decodeCrl(crl).entries.length;
  if (listed !== entries) throw new Error(`The CRL lists ${listed} of ${entries} certificates.`);
  return seconds;
}

export const crl = (): Promise<Figure[]> =>
  withInstallation(async (installation) => {
    await rateOf(installation);
    await addRevoked(installation, 1, 10_000);
    const { small } = await compete({ small: () => timeCrl(installation, 10_000) });
    await addRevoked(installation, 10_001, 100_000);
    const { large } = await compete({ large: () => timeCrl(installation, 100_000) });

    const enroll = await prepareLoad(installation, cmpRequest, REQUESTS);
    await installation.sql('UPDATE issuer_keys SET revocation_changes = revocation_changes + 1');
    const [load] = await Promise.all([enroll(), installation.get('/ca/default.crl')]);
    return [
      under('CRL of 100,000 entries', median(large), 3, 's'),
      under('The same against 10,000 entries', median(large) / median(small), 12, '×'),
      under('Slowest enrollment under full load meanwhile', load.slowestMs / 1000, 0.5, 's'),
    ];
  });

export const memory = (): Promise<Figure[]> =>
  withInstallation(async (installation) => {
    const samples: number[] = [];
    while (samples.length < 20) {
      await rateOf(installation, cmpRequest, 5000);
      samples.push(installation.megabytes('VmRSS'));
    }
    const [early, late] = [median(samples.slice(3, 8)), median(samples.slice(-5))];
    return [
      under('Peak memory over 100,000 enrollments', installation.megabytes('VmHWM'), 300, 'MB'),
      under('Memory at their end against after 30,000', late / early, 1.1, '×'),
    ];
  });

export async function startUp(): Promise<Figure[]> {
  const installation = new Installation();
  const command = (): Promise<number> => secondsFor(() => installation.command('tokens', 'create'));
  try {
    const first = await secondsFor(() => installation.start());
    const { beside, alone, again } = await compete({
      beside: command,
      alone: () => installation.stop().then(command),
      again: () => secondsFor(() => installation.start()),
    });
    return [
      under('Ready after the first start', first, 8, 's'),
      under('Ready after a later start', median(again), 3, 's'),
      under('A command beside the server', median(beside), 1.2, 's'),
      under('A command that starts and stops the database', median(alone), 1.2, 's'),
    ];
  } finally {
    await installation.remove();
  }
}
