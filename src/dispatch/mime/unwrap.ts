// Requests and answers that are saved as a MIME entity (RFC 2045), as RFC 2797 §7.1 and RFC 2510 §5.3 show them.
import { decodeText } from '#pki/text.js';
import type { Reply } from '../protocol.js';
import { checkDepth, isMail, parseMail } from './parse-mail.js';
import { ParsingBudget } from './parsing-budget.js';

const LONGEST_HEADER = 64 * 1024;

function beginsWithMimeHeader(text: string): boolean {
  const [header = ''] = text.slice(0, LONGEST_HEADER).split(/\n\r?\n/, 1);
  return /^[a-z][\w-]*:/i.test(header) && /^content-type:/im.test(header);
}

/** Undefined unless the file is a MIME entity. A binary body rules out decoding it as text, unless an editor has. */
function entityIn(file: Buffer): Buffer | undefined {
  const start = file.toString('latin1', 0, LONGEST_HEADER);
  if (/^[^\r\n]*\r?\n/.test(start) && beginsWithMimeHeader(start)) return file;
  const text = decodeText(file)
    .trimStart()
    .replace(/\r{0,2}\n|\r/g, '\r\n');
  return beginsWithMimeHeader(text) ? Buffer.from(text) : undefined;
}

/** The decoded parts of a MIME entity, or undefined for a file that is none. Throws a PkiError. */
export async function unwrapMime(file: Buffer, wrappingLayers: number): Promise<Buffer[] | undefined> {
  const budget = new ParsingBudget();
  async function partsOf(entity: Buffer, depth: number): Promise<Buffer[]> {
    checkDepth(depth, wrappingLayers);
    const { attachments, text } = await parseMail(entity, budget);
    const parts: Buffer[] = [];
    for (const attachment of attachments)
      parts.push(
        ...(isMail(attachment) ? await partsOf(attachment.content, depth + 1) : [attachment.content]),
      );
    return text ? [...parts, Buffer.from(text)] : parts;
  }
  const entity = entityIn(file);
  return entity && partsOf(entity, 0);
}

export function wrapInMime({ bytes, mediaType, fileExtension, isText }: Reply): Buffer {
  const entity = (fields: string[], body: Buffer): Buffer =>
    Buffer.concat([Buffer.from(['MIME-Version: 1.0', ...fields, '', ''].join('\r\n')), body]);
  if (isText) {
    const lines = Buffer.from(bytes.toString('latin1').replace(/\r?\n/g, '\r\n'), 'latin1');
    return entity([`Content-Type: ${mediaType}`, 'Content-Transfer-Encoding: 8bit'], lines);
  }
  const name = `answer.${fileExtension}`;
  return entity(
    [
      `Content-Type: ${mediaType}; name=${name}`,
      'Content-Transfer-Encoding: base64',
      `Content-Disposition: attachment; filename=${name}`,
    ],
    Buffer.from(bytes.toString('base64').replace(/.{1,76}/g, '$&\r\n')),
  );
}
