import { CmpRefusal } from './status.js';

const LOWEST = 2;
const HIGHEST = 2;

/** RFC 4210 §7: the request's own version, or else the nearest one that is supported. */
export const answerVersion = (pvno = 2): number => Math.min(Math.max(pvno, LOWEST), HIGHEST);

export function checkVersion(pvno: number): void {
  if (answerVersion(pvno) === pvno) return;
  throw new CmpRefusal(
    'unsupported',
    'unsupportedVersion',
    `CMP version ${pvno} is not supported. Use version ${answerVersion(pvno)}.`,
  );
}
