import * as z from 'zod';
import { DAY } from '#runtime/clock.js';
import { LOG_LEVELS } from '#runtime/log.js';
import { duration, port, size, url, wholeNumber } from './values.js';

export const coreSettings = {
  host: z
    .string()
    .min(1)
    .prefault('127.0.0.1')
    .describe('The address that clients reach; 0.0.0.0 or :: for all.'),
  publicUrl: url('http', 'https')
    .refine((text) => URL.canParse(text), 'must be a valid URL')
    .optional()
    .describe(
      'The base of the CRL and CA addresses in certificates. Default: the one that was last set, or else made from the host and HTTP port.',
    ),
  http: z
    .strictObject({
      port: port.prefault(8080).describe('Enrollment, CA certificates and CRLs.'),
      trustedProxies: z
        .array(z.union([z.ipv4(), z.ipv6(), z.cidrv4(), z.cidrv6()], 'must be an address or network'))
        .prefault([])
        .describe('Addresses or networks of load balancers whose X-Forwarded-For names the client.'),
    })
    .prefault({}),
  tls: z
    .strictObject({
      certificate: z.string().optional().describe('A PEM file with the server certificate and its chain.'),
      key: z.string().optional().describe('A PEM file with its private key.'),
    })
    .prefault({}),
  database: z
    .strictObject({
      url: url('postgres', 'postgresql')
        .optional()
        .describe('An external PostgreSQL, 15 or later. Default: the embedded one, inside the data folder.'),
    })
    .prefault({}),
  crl: z
    .strictObject({
      validity: duration.prefault('7d').describe('From thisUpdate to nextUpdate. A CRL is renewed halfway.'),
    })
    .prefault({}),
  retention: z
    .strictObject({
      // Whoever writes 6m for six months must not lose all but six minutes.
      refusedRequests: duration
        .refine((time) => time >= DAY, 'must be a day or longer, such as 90d or 1y')
        .optional()
        .describe('How long refused and lapsed requests are kept, such as 90d. Default: for good.'),
    })
    .prefault({}),
  log: z
    .strictObject({
      level: z
        .enum(LOG_LEVELS)
        .prefault('info')
        .describe(`One of ${LOG_LEVELS.join(', ')}.`),
    })
    .prefault({}),
  limits: z
    .strictObject({
      messageSize: size.prefault('1MiB').describe('One message.'),
      mailSize: size.prefault('10MiB').describe('One mail, with its attachments.'),
      asn1Depth: wholeNumber(16, 256).prefault(64).describe('Nesting of ASN.1 values.'),
      wrappingLayers: wholeNumber(1, 32).prefault(8).describe('Messages inside messages.'),
      requestsPerMessage: wholeNumber(1, 1000).prefault(100).describe('Requests in one message.'),
      nameSize: size
        .prefault('4KiB')
        .describe('The subject of a request, or one alternative name, as encoded.'),
      alternativeNames: wholeNumber(1).prefault(1000).describe('Alternative names in one request.'),
      macIterations: wholeNumber(1).prefault(300_000).describe('Iterations of a password-based MAC.'),
      modulusBits: wholeNumber(1024, 16_384).prefault(16_384).describe('The size of an RSA, DSA or DH key.'),
      failedAuthentications: wholeNumber(1).prefault(60).describe('From one address in a minute.'),
      anonymousWaiting: wholeNumber(0)
        .prefault(10_000)
        .describe('Anonymous requests that wait for an operator.'),
      waitingSize: size
        .prefault('128MiB')
        .describe('What is stored for the waiting requests of one credential, or for all anonymous ones.'),
      messagesInFlight: wholeNumber(1)
        .prefault(512)
        .describe('Messages being handled at once, each 4 KiB counting as one; more are told to try later.'),
      answerTime: duration
        .prefault('30s')
        .describe('After this, a client that still waits is told to try later.'),
    })
    .prefault({}),
};
