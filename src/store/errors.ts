import { codeOf, messageOf } from '#runtime/operator-error.js';

/** PostgreSQL's manual, Appendix A. */
export const SqlState = {
  connectionFailure: '08006',
  readOnlyTransaction: '25006',
  inFailedTransaction: '25P02',
  unknownStatement: '26000',
  duplicateStatement: '42P05',
  diskFull: '53100',
  tooManyConnections: '53300',
  configurationLimitExceeded: '53400',
  lockNotAvailable: '55P03',
} as const;

/** A connection that could not be made or had to be given up, whatever the cause. */
export class ConnectionFailure extends Error {
  /** TypeORM wraps an error in one of its own, and copies this. */
  readonly code = SqlState.connectionFailure;
}

const SYSTEM_CODE = /^E(CONN|PIPE|TIMEDOUT|NOENT|NOTFOUND|AI_AGAIN|HOST|NET|AGAIN|NOSPC|DQUOT)/;
/** Connections, conflicts between transactions, resources, shutdown and input or output; then single states. */
const SQL_STATE = /^(08|40|53|57|58|25P03|25P04|25006|26000|42P05|55P03)/;
/** The pg client and TypeORM give these no code. */
const MESSAGE =
  /Connection terminated|timeout exceeded|read timeout|not queryable|already released|Driver not Connected/i;
/** PostgreSQL has no state of its own for a used-up quota or a file system that has turned read-only. */
const STORAGE_MESSAGE = /^could not .*: (Disk quota exceeded|Read-only file system)$/;

/** Tells a database that is away or cannot write, where trying later helps, from a fault in a query. */
export function isOutage(error: unknown): boolean {
  const [code, message] = [codeOf(error) ?? '', messageOf(error)];
  return (
    SYSTEM_CODE.test(code) || SQL_STATE.test(code) || MESSAGE.test(message) || STORAGE_MESSAGE.test(message)
  );
}

export const isNotOutage = (error: unknown): boolean => !isOutage(error);
