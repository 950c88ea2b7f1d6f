import * as z from 'zod';
import { port } from '#config/values.js';

/** The section http is the core's, which puts its port into certificates. */
export const httpSettings = {
  https: z
    .strictObject({ port: port.optional().describe('The same routes over TLS. Needs the tls section.') })
    .prefault({}),
};
