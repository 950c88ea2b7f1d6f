// Installs and builds what is missing or stale, so that `npm start` and `npm test` need no other step.
import '../bin/check-node.js';
import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
/** @type {(path: string) => number} */
const modifiedAt = (path) => statSync(join(root, path), { throwIfNoEntry: false })?.mtimeMs ?? 0;

/** @type {(activity: string, command: string, args: string[]) => void} */
function run(activity, command, args) {
  console.error(`${activity}…`);
  const { status, error } = spawnSync(command, args, { cwd: root, stdio: ['ignore', 2, 2] });
  if (status === 0) return;
  console.error(`${activity} failed${error ? `: ${error.message}` : '.'}`);
  process.exit(1);
}

function dependenciesAreInstalled() {
  /** @type {(lock: string) => Record<string, { version: string, optional?: true, devOptional?: true }>} */
  const packagesIn = (lock) => JSON.parse(readFileSync(join(root, lock), 'utf8')).packages;
  if (!modifiedAt('node_modules/.package-lock.json')) return false;
  const installed = packagesIn('node_modules/.package-lock.json');
  return Object.entries(packagesIn('package-lock.json')).every(
    ([path, { version, optional, devOptional }]) =>
      !path || optional || devOptional || installed[path]?.version === version,
  );
}

const stamp = 'dist/.built';
const isStale = () =>
  ['src', 'modules', 'migrations', 'demo', 'scripts']
    .flatMap((folder) =>
      readdirSync(join(root, folder), { recursive: true, encoding: 'utf8' }).map((file) =>
        join(folder, file),
      ),
    )
    .concat('tsconfig.json', 'package.json', 'package-lock.json')
    .some((file) => modifiedAt(file) > modifiedAt(stamp));

// A built installation may have had its development packages pruned, and still starts.
const event = process.env.npm_lifecycle_event;
const needsTools = isStale() || (event !== 'prestart' && event !== 'predemo') || !modifiedAt('node_modules');
// npm runs `prepare` as the last step of installing.
if (event !== 'prepare' && needsTools && !dependenciesAreInstalled())
  run('Installing dependencies and building', 'npm', ['ci', '--include=dev', '--loglevel=error']);
// `npm run dev` builds for itself.
if (event !== 'predev' && isStale()) {
  // The JavaScript of `nest build` in half the time: only what changed, with types left to `npm run typecheck`.
  run('Building', process.execPath, ['node_modules/typescript/bin/tsc', '--noCheck']);
  run('Bundling', process.execPath, ['scripts/bundle.js']);
  writeFileSync(join(root, stamp), '');
}
