#!/usr/bin/env node
import './check-node.js';
import { statSync } from 'node:fs';

/** @type {(path: string) => URL} */
const built = (path) => new URL(`../dist/${path}`, import.meta.url);
/** @type {(path: string) => number} */
const modifiedAt = (path) => statSync(built(path), { throwIfNoEntry: false })?.mtimeMs ?? -1;

const isServer = process.argv.slice(2).find((word) => !word.startsWith('-')) === 'serve';
// Loading takes seconds, in which a signal to reload would end the server.
if (isServer) process.on('SIGHUP', () => undefined);

// The bundle only loads sooner, which is nothing to a server. `nest build` makes none, and `npm run dev` outdates it.
const hasBundle = modifiedAt('command/run.js') > modifiedAt('.tsbuildinfo');
const { run } = await import(built(hasBundle && !isServer ? 'command/run.js' : 'src/run.js').href);
await run();
