// `npm run bench`, or `npm run bench -- throughput crl` for some scenarios. docs/performance.md has the method.
import { availableParallelism, cpus } from 'node:os';
import { under, type Figure } from './figures.js';
import { importSeconds } from './import.js';
import { crl, memory, million, profile, startUp, throughput } from './scenarios.js';

const SCENARIOS: Record<string, () => Promise<Figure[]>> = {
  throughput,
  profile,
  million,
  crl,
  memory,
  start: startUp,
  import: async () => [under('Import of 100,000 certificate files', await importSeconds(), 120, 's')],
};

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(SCENARIOS);
console.log(`${availableParallelism()} × ${cpus()[0]?.model ?? 'unknown'}, Node ${process.version}`);
for (const name of names) {
  const scenario = SCENARIOS[name];
  if (!scenario) throw new Error(`The scenarios are ${Object.keys(SCENARIOS).join(', ')}.`);
  for (const { measure, result, target, isMet } of await scenario()) {
    const verdict = target ? `${isMet ? 'met' : 'MISSED'}: ${target}` : '';
    console.log(`${measure.padEnd(48)}${result.padEnd(32)}${verdict}`.trimEnd());
    if (isMet === false) process.exitCode = 1;
  }
}
