import * as z from 'zod';
import { url } from '#config/values.js';
import { attempt } from '#pki/errors.js';
import { parseName } from '#pki/x509/name-parser.js';

const isName = (text: string): boolean => (attempt(() => parseName(text))?.rdns.length ?? 0) > 0;

export const publishingSettings = {
  ldap: z
    .strictObject({
      url: url('ldap', 'ldaps')
        .refine((text) => URL.canParse(text), 'must be a valid URL')
        .optional()
        .describe('The directory to publish certificates and CRLs in. Default: none.'),
      base: z
        .string()
        .refine(isName, 'must be a distinguished name such as ou=pki,dc=example,dc=com')
        .optional()
        .describe('An existing entry. Nothing outside it is changed.'),
      user: z.string().optional().describe('The name to bind as.'),
      password: z.string().optional().describe('Its password.'),
      trust: z.string().optional().describe("A PEM file with the CA of the directory's TLS certificate."),
    })
    .prefault({}),
};
