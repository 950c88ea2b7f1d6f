// Charts as inline SVG, coloured by the style sheet. The same numbers are in the report's CSV.
import { html, type Content, type Html } from './html.js';
import { number } from './parts.js';

const WIDTH = 540;
const HEIGHT = 170;
const LEFT = 42;
const TOP = 8;
const BOTTOM = HEIGHT - 22;
const COMPACT = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });

export interface Series {
  readonly label: string;
  /** A class of the style sheet. */
  readonly colour: string;
  readonly values: readonly number[];
}

/** A round number that four whole steps reach. */
function ceilingOf(highest: number): number {
  const magnitude = 10 ** Math.max(0, Math.floor(Math.log10(Math.max(1, highest / 4))));
  const unit = magnitude === 1 ? 1 : magnitude / 2;
  return 4 * unit * Math.max(1, Math.ceil(highest / 4 / unit));
}

const round = (value: number): string => value.toFixed(1);

/** One bar a day, with the series stacked. */
export function barChart(title: string, days: readonly string[], series: readonly Series[]): Html {
  const heightAt = (index: number, layers: number): number =>
    series.slice(0, layers).reduce((sum, { values }) => sum + (values[index] ?? 0), 0);
  const ceiling = ceilingOf(Math.max(...days.map((_, index) => heightAt(index, series.length))));
  const yOf = (value: number): number => BOTTOM - (value / ceiling) * (BOTTOM - TOP);
  const step = (WIDTH - LEFT) / days.length;

  const grid = [0, 1, 2, 3, 4].map((line) => {
    const value = (ceiling * line) / 4;
    return html`<path d="M${LEFT} ${round(yOf(value))}H${WIDTH}" /><text
        x="${LEFT - 8}"
        y="${round(yOf(value) + 4)}"
        text-anchor="end"
        >${COMPACT.format(value)}</text
      >`;
  });
  const bar = (day: string, index: number): Content =>
    series.map(({ label, colour, values }, layer) => {
      const value = values[index] ?? 0;
      const box = {
        x: LEFT + index * step,
        y: yOf(heightAt(index, layer + 1)),
        width: step > 6 ? step * 0.78 : step + 0.2,
      };
      return (
        value > 0 &&
        html`<rect
          class="${colour}"
          x="${round(box.x)}"
          y="${round(box.y)}"
          width="${round(box.width)}"
          height="${round(BOTTOM - yOf(value))}"
          ><title>${day}, ${label}: ${number(value)}</title></rect
        >`
      );
    });
  return html`<section class="card">
    <h2>${title}</h2>
    <svg class="chart" viewBox="0 0 ${WIDTH} ${HEIGHT}" role="img" aria-label="${title}">
      ${grid}${days.map(bar)}
      <text x="${LEFT}" y="${HEIGHT - 4}">${days[0]}</text>
      <text x="${WIDTH}" y="${HEIGHT - 4}" text-anchor="end">${days.at(-1)}</text>
    </svg>
    <div class="legend">
      ${series.map(({ label, colour }) => html`<span><i class="${colour}"></i>${label}</span>`)}
    </div>
  </section>`;
}

export function sparkline(values: readonly number[]): Html {
  const highest = Math.max(1, ...values);
  const points = values.map(
    (value, index) =>
      `${round((index * 90) / Math.max(1, values.length - 1))},${round(17 - (value / highest) * 15)}`,
  );
  const label = `from ${number(values[0] ?? 0)} to ${number(values.at(-1) ?? 0)}`;
  return html`<svg class="spark" viewBox="0 0 90 18" role="img" aria-label="${label}">
    <title>${label}</title>
    <polyline points="${points.join(' ')}" />
  </svg>`;
}
