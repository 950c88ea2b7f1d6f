import { spawnSync } from 'node:child_process';
import { expect, it } from 'vitest';

const BUILT = new URL('../../dist/src/runtime/log.js', import.meta.url);

it.each([
  ['ends by itself', ''],
  ['exits at once', 'process.exit()'],
  ['crashes at once', 'throw new Error("crash")'],
])('has written every line, in order, when the process %s', (_, ending) => {
  const script = `import { Log } from '${BUILT}';
    const log = new Log('info');
    setImmediate(() => { log.info('first'); log.warn('second'); ${ending} });`;
  const { stderr } = spawnSync(process.execPath, ['--input-type=module', '-e', script], { encoding: 'utf8' });
  const lines = stderr.split('\n').filter((line) => line.startsWith('{'));
  expect(lines.map((line) => JSON.parse(line).msg)).toEqual(['first', 'second']);
});
