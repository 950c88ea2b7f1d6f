import { Core1797600000000 } from './1797600000000-core.js';

/** In order. A released migration is never edited: a change is a new file. */
export const MIGRATIONS = [Core1797600000000];
