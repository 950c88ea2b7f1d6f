export interface Figure {
  readonly measure: string;
  readonly result: string;
  readonly target?: string;
  readonly isMet?: boolean;
}

export const median = (values: readonly number[]): number =>
  values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)] ?? NaN;

export async function secondsFor(work: () => Promise<unknown>): Promise<number> {
  const startedAt = performance.now();
  await work();
  return (performance.now() - startedAt) / 1000;
}

export function rate(measure: string, rounds: readonly number[]): Figure {
  const [least, middle, most] = [Math.min(...rounds), median(rounds), Math.max(...rounds)].map(Math.round);
  return { measure, result: `${middle} a second (${least} to ${most})` };
}

/** The median of the rounds' own ratios, since a shared machine's speed drifts between rounds. */
export function ratio(measure: string, of: readonly number[], to: readonly number[], least: number): Figure {
  const value = median(of.map((each, round) => each / (to[round] ?? NaN)));
  return { measure, result: `${value.toFixed(2)} ×`, target: `at least ${least} ×`, isMet: value >= least };
}

export function under(measure: string, value: number, limit: number, unit: string): Figure {
  const result = `${value.toFixed(value < 100 ? 2 : 0)} ${unit}`;
  return { measure, result, target: `under ${limit} ${unit}`, isMet: value < limit };
}
