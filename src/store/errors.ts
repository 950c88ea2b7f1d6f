import { codeOf, messageOf } from '#runtime/operator-error.js';

/** System errors of a connection, and the SQLSTATE classes for connections, resources and shutdown. */
const OUTAGE_CODE =
  /^(ECONN|EPIPE|ETIMEDOUT|ENOENT|ENOTFOUND|EAI_AGAIN|EHOST|ENET|EAGAIN|08|53|57|25P03|25006)/;
/** The pg client and TypeORM give these no code. */
const OUTAGE_MESSAGE =
  /Connection terminated|timeout exceeded|read timeout|not queryable|already released|Driver not Connected/i;

/** Tells a database that is away, where trying later helps, from a fault in a query. */
export const isOutage = (error: unknown): boolean =>
  OUTAGE_CODE.test(codeOf(error) ?? '') || OUTAGE_MESSAGE.test(messageOf(error));

export const isNotOutage = (error: unknown): boolean => !isOutage(error);
