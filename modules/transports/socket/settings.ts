import * as z from 'zod';
import { duration, flag, objectName, port, wholeNumber } from '#config/values.js';

export const socketSettings = {
  socket: z
    .strictObject({
      port: port
        .prefault(5318)
        .describe('Bare BER, PEM text and CMP over TCP. With the tls section, TLS too.'),
      listeners: z
        .array(
          z.strictObject({ port, profile: objectName.optional(), requireTls: flag.prefault(false) }),
          'must be a list, as in [{port: 829, profile: legacy}]',
        )
        .prefault([])
        .describe('More ports, as in [{port: 829, profile: legacy, requireTls: false}].'),
      timeout: duration
        .prefault('60s')
        .describe('The longest silence, and the longest time for one message.'),
      connections: wholeNumber(1).prefault(1024).describe('Open at once on all these ports.'),
      connectionsPerAddress: wholeNumber(1).prefault(256).describe('Open at once from one address.'),
    })
    .prefault({}),
};
