/** Keys of PostgreSQL advisory locks. Running instances of different releases must agree on them. */
export const AdvisoryLock = {
  embeddedLease: 0x45474101,
  migration: 0x45474102,
  crlScope: 0x45474103,
  spool: 0x45474110,
} as const;
