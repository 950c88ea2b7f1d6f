// Format 1, which docs/retention.md describes. Every later release must go on reading it.
import { open } from 'node:fs/promises';
import * as z from 'zod';
import { cannotRead } from '#runtime/files.js';
import { codeOf, OperatorError } from '#runtime/operator-error.js';
import { BrokenChain, macInHex, nextLink, type Link, type Stretch } from './audit-chain.js';
import { jsonOrText } from './codec.js';
import type { AuditRow } from './entities/installation.js';
import type { Vault } from './vault.js';

const FORMAT = 'enrollgate-audit-archive';
const VERSION = 1;

const anyVersion = z.object({ format: z.literal(FORMAT), version: z.int().positive() });
const header = z.object({ keyHint: z.string(), first: z.int().positive(), previousMac: macInHex });
const record = z.object({
  id: z.int(),
  at: z.coerce.date(),
  actor: z.string(),
  action: z.string(),
  target: z.string(),
  details: z.string(),
  mac: macInHex,
});

/** Tells a wrong master key from a changed file. */
const keyHintOf = (vault: Vault): string => vault.mac('audit archive', 'key hint').toString('hex', 0, 8);

const headerLine = (vault: Vault, { sequence, mac }: Link): string =>
  JSON.stringify({
    format: FORMAT,
    version: VERSION,
    keyHint: keyHintOf(vault),
    first: sequence + 1,
    previousMac: mac.toString('hex'),
  });

/** JSON lets Unicode's own line ends stand in a string, where some readers of lines would split it. */
const recordLine = ({ id, at, actor, action, target, details, mac }: AuditRow): string =>
  JSON.stringify({ id, at, actor, action, target, details, mac: mac.toString('hex') }).replace(
    /[\u0085\u2028\u2029]/g,
    (end) => `\\u${end.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );

/** Without a seal over both ends, any part of an archive would pass for a whole one. */
function lastLine(vault: Vault, { from, to }: Stretch): string {
  const ends = [from.sequence + 1, from.mac.toString('hex'), to.sequence, to.mac.toString('hex')];
  return JSON.stringify({
    last: to.sequence,
    seal: vault.mac('audit archive', ends.join(':')).toString('hex'),
  });
}

/** The content of the file for the records that follow `from`. */
export async function* encodeArchive(
  vault: Vault,
  from: Link,
  pages: AsyncIterable<AuditRow[]>,
): AsyncGenerator<string> {
  let to = from;
  yield `${headerLine(vault, from)}\n`;
  for await (const page of pages) {
    for (const row of page) to = nextLink(vault, to, row);
    yield page.map((row) => `${recordLine(row)}\n`).join('');
  }
  yield `${lastLine(vault, { from, to })}\n`;
}

/** Without what an editor or a transfer in text mode may add: a byte-order mark, CR, blank lines. */
async function* linesOf(path: string): AsyncGenerator<string, undefined> {
  try {
    const file = await open(path);
    try {
      for await (const line of file.readLines()) if (line.trim() !== '') yield line.trim();
    } finally {
      await file.close();
    }
  } catch (error) {
    throw codeOf(error) ? cannotRead(path, error) : error;
  }
}

function readHeader(vault: Vault, path: string, line: string): Link {
  const value = jsonOrText(line);
  const version = anyVersion.safeParse(value).data?.version;
  if (version === undefined) throw new OperatorError(`${path} is not an audit archive of Enrollgate.`);
  if (version !== VERSION)
    throw new OperatorError(`${path} has the format ${version} of a later release. Upgrade Enrollgate.`);
  const { data } = header.safeParse(value);
  if (data && data.keyHint !== keyHintOf(vault))
    throw new OperatorError(`${path} was made under another master key.`);
  const from = data && { sequence: data.first - 1, mac: data.previousMac };
  if (!from || line !== headerLine(vault, from))
    throw new OperatorError(`${path} was changed in its first line.`);
  return from;
}

/** A line must be exactly as it was written, so that it can hold nothing that its MAC does not cover. */
function readRecord(line: string, id: number): AuditRow {
  const { data } = record.safeParse(jsonOrText(line));
  if (data && line === recordLine(data)) return data;
  throw new BrokenChain(id, 'cannot be read, or the end of the file was changed');
}

/** Reads the whole file, and throws unless it is authentic and complete. */
export async function checkArchive(vault: Vault, path: string): Promise<Stretch> {
  const lines = linesOf(path);
  try {
    const from = readHeader(vault, path, (await lines.next()).value ?? '');
    let to = from;
    let isSealed = false;
    for await (const line of lines) {
      if (isSealed) throw new BrokenChain(to.sequence + 1, 'stands after the end of the file');
      if (line.startsWith('{"last":') && line === lastLine(vault, { from, to })) isSealed = true;
      else to = nextLink(vault, to, readRecord(line, to.sequence + 1));
    }
    if (!isSealed) throw new BrokenChain(to.sequence + 1, 'or the end of the file is missing');
    return { from, to };
  } catch (error) {
    if (error instanceof BrokenChain) error.message = `${path}: ${error.message}`;
    throw error;
  } finally {
    await lines.return(undefined);
  }
}
