import { Readable } from 'node:stream';
import { StreamableFile } from '@nestjs/common';

/** @param name must not come from a client. */
export function download(
  name: string,
  type: string,
  content: Buffer | string | AsyncIterable<string>,
): StreamableFile {
  const stream = Readable.from(content, { objectMode: false });
  return new StreamableFile(stream, { type, disposition: `attachment; filename="${name}"` });
}

export const csvDownload = (name: string, content: string | AsyncIterable<string>): StreamableFile =>
  download(`${name}.csv`, 'text/csv; charset=utf-8', content);
