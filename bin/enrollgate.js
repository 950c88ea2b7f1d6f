#!/usr/bin/env node
import { fileURLToPath } from 'node:url';
import { loadChunk } from './chunks.js';

loadChunk(fileURLToPath(new URL('../dist/command/main.cjs', import.meta.url)));
