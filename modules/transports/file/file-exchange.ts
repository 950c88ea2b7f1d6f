import { Injectable } from '@nestjs/common';
import { Settings } from '#config/settings.js';
import { Dispatcher } from '#dispatch/dispatcher.js';
import { unwrapMime, wrapInMime } from '#dispatch/mime/unwrap.js';
import type { Reply } from '#dispatch/protocol.js';
import { tooLarge } from '#dispatch/read-message.js';
import type { Arrival } from '#enrollment/model.js';
import { malformed, PkiError } from '#pki/errors.js';
import { newId } from '#runtime/ids.js';
import { splitFileName, type FileName } from './publishing.js';

export const FILE = 'file';

export interface RequestFile {
  readonly name: string;
  readonly profile: string | undefined;
  /** An error where the file could not be read, or must not be. */
  readonly content: Buffer | PkiError;
  /** Not so for `enrollgate process`, whose user collects a late answer by running it again. */
  readonly isSpooled: boolean;
}

/** The way back to the sender of a file. */
export interface FileAddress {
  readonly name: string;
  readonly isMime: boolean;
  readonly isSpooled: boolean;
}

export interface AnswerFile {
  readonly name: FileName;
  readonly bytes: Buffer;
}

export interface Handled {
  readonly reply: Reply;
  /** Absent where the file held no request to answer. */
  readonly answer?: AnswerFile;
}

export function answerFileFor({ name, isMime }: FileAddress, reply: Reply): AnswerFile {
  const { stem, extension: asked } = splitFileName(name);
  // RFC 2797 §7.2: what is a .p7m in mail is a .crp as a file.
  const own = reply.fileExtension === 'p7m' && asked.toLowerCase() !== '.p7m' ? 'crp' : reply.fileExtension;
  const extension = isMime && /^\.(eml|mime)$/i.test(asked) ? asked : `.${own}`;
  return { name: { stem, extension }, bytes: isMime ? wrapInMime(reply) : reply.bytes };
}

/** One file in and one file out, for the spool folder and for `enrollgate process`. */
@Injectable()
export class FileExchange {
  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly settings: Settings,
  ) {}

  async handle({ name, profile, content, isSpooled }: RequestFile, peer: string): Promise<Handled> {
    const arrival: Arrival = { exchangeId: newId(), transport: FILE, peer, profile };
    try {
      if (content instanceof PkiError) throw content;
      const { message, isMime } = await this.unwrap(content);
      // Any way back also gives the sender the longer time to confirm, which a file carried by hand needs.
      const address = { name, isMime, isSpooled };
      const reply = await this.dispatcher.dispatch(message, { ...arrival, wayBack: { address, message } });
      const isAnswer = reply.status !== 'refused' || this.dispatcher.recognizes(message);
      return isAnswer ? { reply, answer: answerFileFor(address, reply) } : { reply };
    } catch (error) {
      return { reply: await this.dispatcher.refuse(error, arrival) };
    }
  }

  /** The message in a file. Throws a PkiError. */
  async unwrap(file: Buffer): Promise<{ message: Buffer; isMime: boolean }> {
    const { messageSize, wrappingLayers } = this.settings.limits;
    if (file.length > messageSize) throw tooLarge(messageSize);
    const parts = await unwrapMime(file, wrappingLayers);
    if (!parts) return { message: file, isMime: false };
    const requests = parts.filter((part) => this.dispatcher.recognizes(part));
    const [message = parts[0] ?? Buffer.alloc(0)] = requests;
    if (requests.some((other) => !other.equals(message)))
      throw malformed(`The file holds ${requests.length} requests. Put each one into a file of its own.`);
    return { message, isMime: true };
  }
}
