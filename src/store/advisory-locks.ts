/**
 * Keys of the core's PostgreSQL advisory locks. Running instances of different releases must agree on them.
 * Those of modules begin at 0x45474110.
 */
export const AdvisoryLock = {
  embeddedLease: 0x45474101,
  migration: 0x45474102,
  crlScope: 0x45474103,
} as const;
