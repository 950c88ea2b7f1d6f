// Joins the compiled command with the libraries that every start loads. Finding and reading their
// thousand files one by one takes longer than all the rest of a command.
import { readFileSync, rmSync } from 'node:fs';
import { build } from 'rolldown';

const JOINED =
  /^(@nestjs\/(common|core|platform-fastify)|asn1js|commander|reflect-metadata|rxjs|typeorm|yaml|zod)(\/|$)/;
/** Nest and TypeORM look for these when asked for features that the gateway does not use. */
const UNUSED =
  /^(@nestjs\/|@fastify\/(multipart|static|view)|class-(validator|transformer)|file-type|expo-sqlite|react-native)/;

const { dependencies, optionalDependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
const packages = Object.keys({ ...dependencies, ...optionalDependencies });
/** @type {(id: string) => boolean} */
const isDependency = (id) => packages.some((name) => id === name || id.startsWith(`${name}/`));

rmSync('dist/command', { recursive: true, force: true });
await build({
  input: 'dist/src/main.js',
  platform: 'node',
  external: (id) => !JOINED.test(id) && (isDependency(id) || UNUSED.test(id)),
  // Nest and TypeORM tell classes apart by name.
  output: { dir: 'dist/command', keepNames: true },
});
