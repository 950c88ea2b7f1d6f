import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const PROJECT = fileURLToPath(new URL('../..', import.meta.url));
const PINNED = fileURLToPath(new URL('pinned', import.meta.url));

/** Each has a folder, named after its commit, whose files never change. */
export const releases = () => readdirSync(PINNED);

export const pinned = (release: string, file: string) => join(PINNED, release, file);

/** Where a file of the commit that is checked out goes. Only pinning asks git; the tests do not. */
export function toPin(file: string) {
  const release = String(execFileSync('git', ['rev-parse', '--short=7', 'HEAD'], { cwd: PROJECT })).trim();
  mkdirSync(join(PINNED, release), { recursive: true });
  return pinned(release, file);
}
