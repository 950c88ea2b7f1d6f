import * as z from 'zod';
import { duration, flag, port, size } from '#config/values.js';

export const adminSettings = {
  admin: z
    .strictObject({
      host: z
        .string()
        .min(1)
        .prefault('127.0.0.1')
        .describe('The address that operators reach. It does not follow the setting host.'),
      port: port.prefault(8081).describe('The console, /api and /metrics.'),
      tls: flag.prefault(false).describe('Serve this port over TLS. Needs the tls section.'),
      messageRetention: duration.prefault('14d').describe('How long messages are kept for timelines.'),
      messageSpace: size.prefault('512MiB').describe('The most that these messages may take.'),
    })
    .prefault({}),
};
