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

function medianAndRange(values: readonly number[], digits: number, unit: string): string {
  const [least, middle, most] = [Math.min(...values), median(values), Math.max(...values)].map((value) =>
    value.toFixed(digits),
  );
  return `${middle} ${unit} (${least} to ${most})`;
}

export const rate = (measure: string, rounds: readonly number[]): Figure => ({
  measure,
  result: medianAndRange(rounds, 0, 'a second'),
});

/** The median of the rounds' own ratios, since a shared machine's speed drifts between rounds. */
export function ratio(measure: string, of: readonly number[], to: readonly number[], least: number): Figure {
  const ratios = of.map((each, round) => each / (to[round] ?? NaN));
  const result = medianAndRange(ratios, 2, '×');
  return { measure, result, target: `at least ${least} ×`, isMet: median(ratios) >= least };
}

export function under(measure: string, value: number, limit: number, unit: string): Figure {
  const result = `${value.toFixed(value < 100 ? 2 : 0)} ${unit}`;
  return { measure, result, target: `under ${limit} ${unit}`, isMet: value < limit };
}
