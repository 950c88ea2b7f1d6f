// Puts each fault back, and has it found by the very sequence that passes in model.spec.ts.
import { fileURLToPath } from 'node:url';
import { expect, it, onTestFinished, vi } from 'vitest';
import { MUTATIONS } from './mutations.js';

// The product is loaded anew for each, and each time listens for the end of the process.
process.setMaxListeners(process.getMaxListeners() + MUTATIONS.length);
// Its log listens for errors of standard error, and so do the pipes from its two crypto threads.
process.stderr.setMaxListeners(process.stderr.getMaxListeners() + 3 * MUTATIONS.length);

it.each(MUTATIONS.map(({ fault }, index) => [fault, index] as const))(
  'the model finds that %s',
  async (_, index) => {
    const { file, theme, rule } = MUTATIONS[index];
    const path = fileURLToPath(new URL(`../../${file}`, import.meta.url));
    vi.resetModules();
    const mutated = await import(`${path}?mutation=${index}`);
    vi.doMock(path, () => mutated);
    onTestFinished(() => {
      vi.doUnmock(path);
      vi.resetModules();
    });
    const { runSequence } = await import('./sequence.js');
    const failure = await runSequence(theme).then(
      () => new Error('The sequence passed.'),
      (error) => error,
    );
    expect(failure.rule ?? 'no violated rule', failure.stack).toMatch(rule);
  },
  300_000,
);
