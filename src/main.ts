import { run } from './run.js';

// Stands if the command never comes to its end. The bundle has no top-level await to say so.
process.exitCode = 1;
void run();
