// Joins the compiled code with the libraries that every command loads. Finding and reading their
// thousand files one by one takes longer than all the rest of a command.
import { readFileSync } from 'node:fs';
import { build } from 'rolldown';

const JOINED = /^(@nestjs\/(common|core)|commander|pg|pino|reflect-metadata|rxjs|typeorm|yaml|zod)(\/|$)/;
/** Nest, TypeORM and pg look for these when asked for features that the gateway does not use. */
const UNUSED = /^(@nestjs\/|class-(validator|transformer)|file-type|pg-native|expo-sqlite|react-native)/;

const { dependencies, optionalDependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
const packages = Object.keys({ ...dependencies, ...optionalDependencies });
/** @type {(id: string) => boolean} */
const isDependency = (id) => packages.some((name) => id === name || id.startsWith(`${name}/`));

await build({
  input: 'dist/src/run.js',
  platform: 'node',
  external: (id) => !JOINED.test(id) && (isDependency(id) || UNUSED.test(id)),
  output: {
    dir: 'dist/command',
    cleanDir: true,
    // Nest and TypeORM tell classes apart by name.
    keepNames: true,
    // Less to read, at one byte a character. Lines and names stay, for stack traces.
    comments: { legal: true, annotation: false, jsdoc: false },
    minify: { compress: false, mangle: false, codegen: { removeWhitespace: false, asciiOnly: true } },
  },
});
