#!/usr/bin/env node
import './check-node.js';
import { existsSync } from 'node:fs';

const compiled = new URL('../dist/src/run.js', import.meta.url);
const bundled = new URL('../dist/command/run.js', import.meta.url);
const command = process.argv.slice(2).find((word) => !word.startsWith('-'));

// The bundle only loads sooner, which is nothing to a server. `nest build` makes none.
const { run } = await import(command !== 'serve' && existsSync(bundled) ? bundled.href : compiled.href);
await run();
