import * as z from 'zod';
import { flag } from '#config/values.js';

export const cmpSettings = {
  cmp: z
    .strictObject({
      signErrors: flag
        .prefault(false)
        .describe('Sign error messages even under a shared secret, as RFC 4210 §5.3.21 demands.'),
    })
    .prefault({}),
};
