// Loads the bundled command with the bytecode that the build has stored, since compiling it is a fifth of a
// command's time. Another Node than the one that built it finds none, and compiles the source.
import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { Script } from 'node:vm';

/** @type {(path: string) => string} */
export const bytecodePath = (path) =>
  `${path}.${process.version}-${process.platform}-${process.arch}.bytecode`;

/** @type {(path: string, cachedData?: Buffer) => Script} */
export const compileChunk = (path, cachedData) =>
  new Script(`(function (exports, require, module, __filename) {${readFileSync(path, 'utf8')}\n})`, {
    filename: path,
    cachedData,
  });

/** @type {Map<string, { exports: unknown }>} */
const loaded = new Map();

/** @type {(path: string) => unknown} */
export function loadChunk(path) {
  const known = loaded.get(path);
  if (known) return known.exports;
  const module = { exports: {} };
  loaded.set(path, module);
  const requirePackage = createRequire(path);
  /** @type {(id: string) => unknown} */
  const require = (id) => (id.startsWith('./') ? loadChunk(join(dirname(path), id)) : requirePackage(id));
  const bytecode = existsSync(bytecodePath(path)) ? readFileSync(bytecodePath(path)) : undefined;
  compileChunk(path, bytecode).runInThisContext()(module.exports, require, module, path);
  return module.exports;
}
