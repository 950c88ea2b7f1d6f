import type { Plugin } from 'vitest/config';
import { MUTATIONS } from './mutations.js';

/** Serves `FILE?mutation=N` as the file with that mutation made. No other import is touched. */
export const mutationPlugin: Plugin = {
  name: 'mutations',
  enforce: 'pre',
  transform(source, id) {
    const [, index] = /\?mutation=(\d+)$/.exec(id) ?? [];
    if (!index) return undefined;
    const { fault, file, replace, by } = MUTATIONS[Number(index)];
    const parts = source.split(replace);
    if (parts.length === 2) return parts.join(by);
    throw new Error(`The mutation "${fault}" fits ${parts.length - 1} places in ${file}, and must fit one.`);
  },
};
