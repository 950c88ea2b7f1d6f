import * as z from 'zod';
import { duration } from '#config/values.js';

export const fileSettings = {
  spool: z
    .strictObject({
      folder: z
        .string()
        .min(1)
        .prefault('spool')
        .describe('Holds in, out, failed and work. A relative path starts at the data folder.'),
      patience: duration
        .prefault('15s')
        .describe('How long a file that looks unfinished may stay unchanged before it is given up.'),
    })
    .prefault({}),
};
