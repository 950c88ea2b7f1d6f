import { Readable } from 'node:stream';
import type { MimeNode, SplitterChunk, SplitterOptions } from '@zone-eu/mailsplit';
import { limitExceeded } from '#pki/errors.js';

const MAX_PARTS = 1000;
const MAX_HEADER_BYTES = 512 * 1024;
/** Base64 has 14,000 lines to the MiB, and those of an attached mail count once for each layer. */
const MAX_LINES = 500_000;
const [LF, CR] = [0x0a, 0x0d];
const SLICE = 16 * 1024;

/** The splitter finishes what it is given, so it can be stopped only between slices. */
function* slicesOf(bytes: Buffer): Generator<Buffer> {
  for (let start = 0; start < bytes.length; start += SLICE) yield bytes.subarray(start, start + SLICE);
}

/** The parser goes through such a body line by line, and its encoding hides how many there are. */
const isEncodedText = ({ contentType, disposition, encoding }: MimeNode): boolean =>
  disposition !== 'attachment' &&
  /^(text|message)\//.test(contentType || 'text/') &&
  /^(base64|quoted)/.test(encoding || '');

/**
 * Reading costs by the part, the header byte and the line, so a mail of legal size could take a minute.
 * The parser's own limits start anew with each attached mail. These hold for all of them together.
 */
export class ParsingBudget {
  private parts = 0;
  private headerBytes = 0;
  private lines = 0;

  countPart(): void {
    if (++this.parts > MAX_PARTS) throw limitExceeded(`The mail has more than ${MAX_PARTS} parts.`);
  }

  countLines(bytes: Buffer): void {
    for (let index = 0; index < bytes.length; index++)
      if (bytes[index] === LF || (bytes[index] === CR && bytes[index + 1] !== LF)) this.lines++;
    if (this.lines > MAX_LINES) throw limitExceeded(`The mail has more than ${MAX_LINES} lines.`);
  }

  /** Before it is parsed: the parser does not tell what it has seen. */
  async countMail(bytes: Buffer, options: SplitterOptions): Promise<void> {
    this.countLines(bytes);
    const { Splitter } = await import('@zone-eu/mailsplit');
    const splitter = new Splitter({ ...options, maxChildNodes: Infinity });
    const encoded = new Map<MimeNode, Buffer[]>();
    for await (const chunk of Readable.from(slicesOf(bytes)).pipe(splitter) as AsyncIterable<SplitterChunk>) {
      if (chunk.type === 'body') encoded.get(chunk.node)?.push(chunk.value);
      if (chunk.type !== 'node') continue;
      if (isEncodedText(chunk)) encoded.set(chunk, []);
      this.countPart();
      this.headerBytes += chunk.getHeaders().length;
      if (this.headerBytes > MAX_HEADER_BYTES)
        throw limitExceeded(`The headers in the mail have more than ${MAX_HEADER_BYTES} bytes together.`);
    }
    for (const [node, body] of encoded)
      for await (const text of Readable.from(body).pipe(node.getDecoder())) this.countLines(text as Buffer);
  }
}
