import * as z from 'zod';
import { duration, port, url, wholeNumber } from '#config/values.js';
import { isDeliverable } from '#runtime/mail-address.js';

const ADDRESS_HINT = 'must be a plain mail address such as enroll@example.com';
const address = z.string(ADDRESS_HINT).trim().refine(isDeliverable, ADDRESS_HINT);

/** A "/", "?" or "#" in a password would otherwise turn the user name into the host. */
const namesServer = (text: string): boolean =>
  /^\w+:\/\/([^/?#]*@)?[^/?#@]+(\/[^?#@]*)?$/.test(text) &&
  !/%(?![0-9a-f]{2})/i.test(text) &&
  URL.canParse(text);

const serverUrl = (...schemes: string[]): z.ZodType<string> =>
  url(...schemes).refine(namesServer, 'must name a host, with any of / ? # % in a password percent-encoded');

export const mailSettings = {
  smtp: z
    .strictObject({
      port: port.prefault(2525).describe('Takes mail for mail.address. It offers STARTTLS once tls is set.'),
      mode: z.enum(['smtp', 'lmtp', 'off']).prefault('smtp').describe('One of smtp, lmtp, off.'),
    })
    .prefault({}),
  mail: z
    .strictObject({
      address: address
        .prefault('enroll@localhost')
        .describe("The gateway's own address. NAME+PROFILE@… chooses a profile."),
      relay: serverUrl('smtp', 'smtps')
        .optional()
        .describe('smtp[s]://[USER[:PASSWORD]@]HOST[:PORT]. Default: .eml files in mail/outbox.'),
      mailbox: serverUrl('imap', 'imaps')
        .optional()
        .describe('imap[s]://USER[:PASSWORD]@HOST[:PORT][/FOLDER], whose unread mail is fetched.'),
      trust: z
        .string()
        .optional()
        .describe("A PEM file with the CAs of relay and mailbox; it makes TLS a must. Default: Node's CAs."),
      oauth: z
        .strictObject({
          tokenUrl: serverUrl('https', 'http')
            .optional()
            .describe('Signs in a USER that has no PASSWORD, with OAuth2 client credentials.'),
          clientId: z.string().optional().describe('The id of the application.'),
          clientSecret: z.string().optional().describe('Its secret.'),
          scope: z.string().optional().describe('For Microsoft 365: https://outlook.office365.com/.default'),
        })
        .prefault({}),
      operators: z
        .union(
          [address.transform((one) => [one]), z.array(address)],
          `${ADDRESS_HINT}, or a list as in [a, b]`,
        )
        .prefault([])
        .describe('Addresses that are told of requests that wait.'),
      expiryNotices: z
        .array(duration, 'must be a list, as in [30d, 7d]')
        .prefault(['30d', '7d'])
        .describe('How long before a certificate expires its holder is told.'),
      repliesPerHour: wholeNumber(1, 1_000_000)
        .prefault(60)
        .describe('Replies that anyone can cause, to one address; ten times as many results and notices.'),
    })
    .prefault({}),
};
