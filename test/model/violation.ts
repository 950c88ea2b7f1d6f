import { inspect, isDeepStrictEqual } from 'node:util';

/** The gateway and the rules disagree. */
export class Violation extends Error {
  constructor(
    readonly rule: string,
    finding: string,
  ) {
    super(`Violated: ${rule}\n${finding}`);
  }
}

export function demand(rule: string, found: unknown, expected: unknown) {
  if (isDeepStrictEqual(found, expected)) return;
  throw new Violation(rule, `The gateway has ${inspect(found)}, and the rules have ${inspect(expected)}.`);
}

/** As `demand`, but shows only the entries that differ. */
export function demandEach(rule: string, found: Record<string, unknown>, expected: Record<string, unknown>) {
  for (const id of new Set([...Object.keys(found), ...Object.keys(expected)]))
    demand(rule, { [id]: found[id] }, { [id]: expected[id] });
}
