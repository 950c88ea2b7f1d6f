import * as z from 'zod';

export const passwordSettings = {
  password: z
    .strictObject({
      lastDay: z.iso
        .date('must be a day such as 2030-12-31')
        .optional()
        .describe('The last day, in UTC, on which password requests are taken. Default: none.'),
    })
    .prefault({}),
};
