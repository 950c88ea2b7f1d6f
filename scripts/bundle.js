// Joins the compiled command with the libraries that every start loads. Finding and reading their
// thousand files one by one takes longer than all the rest of a command.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { build } from 'rolldown';
import { parseSync, Visitor } from 'rolldown/utils';
import { bytecodePath, compileChunk } from '../bin/chunks.js';

const JOINED =
  /^(@nestjs\/(common|core|platform-fastify)|asn1js|commander|reflect-metadata|rxjs|typeorm|yaml|zod)(\/|$)/;
/** Nest and TypeORM look for these when asked for features that the gateway does not use. */
const UNUSED =
  /^(@nestjs\/|@fastify\/(multipart|static|view)|class-(validator|transformer)|file-type|expo-sqlite|react-native)/;

/** TypeORM loads these always, and constructs them only for other databases. */
const OTHER_DRIVERS = /typeorm\/driver\/(?!postgres\/)[^/]+\/\w+(Driver|QueryRunner)\.js$/;

const { dependencies, optionalDependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
const packages = Object.keys({ ...dependencies, ...optionalDependencies });
/** @type {(id: string) => boolean} */
const isDependency = (id) => packages.some((name) => id === name || id.startsWith(`${name}/`));

/**
 * Node 20 gives every result of `{ ...a, b }` a hidden class of its own, which slows all code that meets it.
 * `{ ...null, ...a, b }` means the same, and shares one.
 * @type {(code: string) => string}
 */
function withSharedShapes(code) {
  const places = [0];
  new Visitor({
    ObjectExpression({ properties: [first, second] }) {
      if (first?.type === 'SpreadElement' && second) places.push(first.start);
    },
  }).visit(parseSync('chunk.js', code).program);
  return places
    .sort((a, b) => a - b)
    .map((start, index) => code.slice(start, places[index + 1]))
    .join('...null, ');
}

rmSync('dist/command', { recursive: true, force: true });
const { output } = await build({
  input: 'dist/src/main.js',
  platform: 'node',
  external: (id) => !JOINED.test(id) && (isDependency(id) || UNUSED.test(id)),
  plugins: [
    { name: 'postgres-only', load: { filter: { id: OTHER_DRIVERS }, handler: () => 'module.exports = {};' } },
    {
      name: 'shared-shapes',
      // After the minifier, which would undo it.
      generateBundle(_, files) {
        for (const file of Object.values(files))
          if (file.type === 'chunk') file.code = withSharedShapes(file.code);
      },
    },
  ],
  output: {
    dir: 'dist/command',
    // Nest and TypeORM tell classes apart by name.
    keepNames: true,
    // Node 20 takes stored bytecode only for scripts.
    format: 'cjs',
    strict: true,
    dynamicImportInCjs: false,
    entryFileNames: '[name].cjs',
    chunkFileNames: '[name]-[hash].cjs',
    // Less to read, at one byte a character. Lines and names stay, for stack traces.
    comments: { legal: true, annotation: false, jsdoc: false },
    minify: { compress: false, mangle: false, codegen: { removeWhitespace: false, asciiOnly: true } },
  },
});

for (const path of output.map(({ fileName }) => resolve('dist/command', fileName))) {
  // Every function is compiled. The flag is put back first, since bytecode fits only the flags it was stored under.
  setFlagsFromString('--no-lazy');
  const script = compileChunk(path);
  setFlagsFromString('--lazy');
  writeFileSync(bytecodePath(path), script.createCachedData());
}
