// Installs and builds what is missing or stale, so that `npm start` and `npm test` need no other step.
import '../bin/check-node.js';
import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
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

const SOURCES = ['src', 'modules', 'migrations', 'demo'];
const stamp = 'dist/.built';
/** @type {(folder: string) => string[]} */
const filesIn = (folder) =>
  modifiedAt(folder)
    ? readdirSync(join(root, folder), { recursive: true, encoding: 'utf8' }).map((file) => join(folder, file))
    : [];

/** The compiler leaves behind what it once made of a source that is gone, and `npm pack` would take that along. */
function removeOrphans() {
  for (const built of SOURCES.flatMap((folder) => filesIn(join('dist', folder)))) {
    const source = relative('dist', built).replace(/\.(d\.ts|js)$/, '.ts');
    if (!modifiedAt(source)) rmSync(join(root, built), { recursive: true, force: true });
  }
}

const isStale = () =>
  [...SOURCES, 'scripts']
    .flatMap((folder) => [folder, ...filesIn(folder)])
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
  removeOrphans();
  // The JavaScript of `nest build` in half the time: only what changed, with types left to `npm run typecheck`.
  run('Building', process.execPath, ['node_modules/typescript/bin/tsc', '--noCheck']);
  run('Bundling', process.execPath, ['scripts/bundle.js']);
  writeFileSync(join(root, stamp), '');
}
