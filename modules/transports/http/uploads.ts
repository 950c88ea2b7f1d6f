import type { Readable } from 'node:stream';
import { tooLarge } from '#dispatch/read-message.js';
import { Refusal } from '#enrollment/refusal.js';

/** Ordinary requests are smaller, so a crowd of large uploads cannot keep them out. */
const ALWAYS_TAKEN = 16 * 1024;
const LARGE_BODIES_AT_ONCE = 32;

/** A body that was not taken in. */
export class UploadFailure extends Error {
  constructor(
    readonly httpStatus: number,
    readonly refusal: Error,
  ) {
    super(refusal.message);
  }
}

/** Reads request bodies, and bounds the memory of all those that are still arriving. */
export class Uploads {
  private buffered = 0;

  constructor(private readonly sizeLimit: number) {}

  read(body: Readable): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      const chunks: Buffer[] = [];
      let size = 0;
      const finish = (failure?: UploadFailure): void => {
        body.off('data', take).off('end', finish).off('close', cutShort);
        this.buffered -= size;
        if (failure) reject(failure);
        else resolve(Buffer.concat(chunks, size));
      };
      const take = (chunk: Buffer): void => {
        chunks.push(chunk);
        size += chunk.length;
        this.buffered += chunk.length;
        const failure = this.check(size);
        if (failure) finish(failure);
      };
      const cutShort = (): void =>
        finish(new UploadFailure(400, new Refusal('malformed', 'The body of the request is cut short.')));
      body.on('data', take).on('end', finish).on('close', cutShort);
    });
  }

  private check(size: number): UploadFailure | undefined {
    if (size > this.sizeLimit) return new UploadFailure(413, tooLarge(this.sizeLimit));
    if (size <= ALWAYS_TAKEN || this.buffered <= LARGE_BODIES_AT_ONCE * this.sizeLimit) return undefined;
    const problem = `The gateway is at its limit of ${LARGE_BODIES_AT_ONCE} large messages arriving at once.`;
    return new UploadFailure(503, new Refusal('unavailable', `${problem} Try again later.`));
  }
}
