// Lists that can outgrow the memory. They are read, formatted and written a page at a time.
import type { Gateway } from '#gateway.js';
import type { Cli } from './cli.js';
import { formatRecord, TableLayout } from './output.js';

type Pages<Item> = AsyncIterable<readonly Item[]>;

/** Turns a list into text for a person. Each call of `read` goes through the list from its start. */
export type ListFormat<Item> = (read: () => Pages<Item>) => AsyncIterable<string>;

const BROKEN_OFF = 'The list is incomplete.';

export async function* mapPages<From, To>(pages: Pages<From>, map: (item: From) => To): Pages<To> {
  for await (const page of pages) yield page.map(map);
}

/** The columns are as wide as the whole list needs, so one of several pages is read twice. */
export function asTable<Row>(columns: readonly (keyof Row & string)[], what: string): ListFormat<Row> {
  return async function* (read) {
    const layout = new TableLayout<Row>(columns);
    let lastPage: readonly Row[] = [];
    let count = 0;
    for await (const page of read()) {
      layout.fit(page);
      count += page.length;
      lastPage = page;
    }
    yield count === 0 ? `No ${what}.\n` : `${layout.heading()}\n`;
    for await (const page of count === lastPage.length ? [lastPage] : read())
      yield page.map((row) => `${layout.line(row)}\n`).join('');
  };
}

interface Punctuation {
  readonly opening: string;
  readonly separator: string;
  readonly closing: string;
  readonly whenEmpty: string;
}

async function* joined<Item>(
  pages: Pages<Item>,
  format: (item: Item) => string,
  { opening, separator, closing, whenEmpty }: Punctuation,
): AsyncGenerator<string> {
  let isEmpty = true;
  for await (const page of pages) {
    if (page.length === 0) continue;
    yield (isEmpty ? opening : separator) + page.map(format).join(separator);
    isEmpty = false;
  }
  yield `${isEmpty ? whenEmpty : closing}\n`;
}

export function asRecords(what: string): ListFormat<object> {
  const punctuation = { opening: '', separator: '\n\n', closing: '', whenEmpty: `No ${what}.` };
  return (read) => joined(read(), (item) => formatRecord(item), punctuation);
}

/** The same text as `JSON.stringify(list, undefined, 2)`. */
function asJson(pages: Pages<unknown>): AsyncIterable<string> {
  const punctuation = { opening: '[\n', separator: ',\n', closing: '\n]', whenEmpty: '[]' };
  return joined(pages, (item) => JSON.stringify([item], undefined, 2).slice(2, -2), punctuation);
}

/** Waits until the text has been taken. False where it never will be; the program reports why, unless the reader has left. */
const write = (text: string): Promise<boolean> =>
  new Promise((resolve) => process.stdout.write(text, (error) => resolve(!error)));

/** After a failure halfway the output ends in a sentence, which no reader of JSON or CSV takes for the end of a list. */
export async function printPieces(cli: Cli, pieces: AsyncIterable<string> | Iterable<string>): Promise<void> {
  try {
    for await (const piece of pieces) {
      cli.hasPrinted = true;
      if (!(await write(piece))) return;
    }
  } catch (error) {
    if (cli.hasPrinted) await write(`\n${BROKEN_OFF}\n`);
    throw error;
  }
}

/** Like `Cli.run`, for a list. */
export function runList<Item>(
  cli: Cli,
  read: (gateway: Gateway) => Pages<Item>,
  format: ListFormat<Item>,
): Promise<void> {
  return cli.open((gateway) =>
    printPieces(cli, cli.wantsJson ? asJson(read(gateway)) : format(() => read(gateway))),
  );
}
