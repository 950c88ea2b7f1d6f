import * as z from 'zod';
import { objectName, wholeNumber } from '#config/values.js';

const TYPES = ['ckuann', 'cann', 'rann', 'crlann'] as const;
export type AnnouncementType = (typeof TYPES)[number];

const ADDRESS_HINT = 'must have a URL that starts with http://, https://, tcp://, file:// or mailto:';
const address = z
  .string(ADDRESS_HINT)
  .refine((text) => /^((https?|tcp|file):\/\/|mailto:)./i.test(text) && URL.canParse(text), ADDRESS_HINT);

const subscriber = z.preprocess(
  (value) => (typeof value === 'string' ? { url: value } : value),
  z.strictObject({
    url: address,
    types: z.array(z.enum(TYPES, `must have types among ${TYPES.join(', ')}`)).prefault([...TYPES]),
    issuers: z.array(objectName).optional(),
    pvno: wholeNumber(1, 3).prefault(2),
  }),
);

export type Subscriber = Readonly<z.output<typeof subscriber>>;

export const announcementSettings = {
  announcements: z
    .strictObject({
      subscribers: z
        .array(subscriber, 'must be a list, as in [http://directory.example/cmp]')
        .prefault([])
        .describe('Who gets CMP announcements: each a URL, or {url, types, issuers, pvno}.'),
    })
    .prefault({}),
};
