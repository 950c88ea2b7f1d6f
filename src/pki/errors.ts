export type PkiFault = 'malformed' | 'unsupported-algorithm' | 'limit-exceeded';

/** Bytes that cannot be used. The message is written for whoever sent them. */
export class PkiError extends Error {
  constructor(
    readonly fault: PkiFault,
    message: string,
  ) {
    super(message);
  }
}

export const malformed = (message: string): PkiError => new PkiError('malformed', message);
export const unsupportedAlgorithm = (message: string): PkiError =>
  new PkiError('unsupported-algorithm', message);
export const limitExceeded = (message: string): PkiError => new PkiError('limit-exceeded', message);

/** For probing: bytes that are something else give undefined, and any other error is thrown again. */
export function ignoreBadInput(error: unknown): undefined {
  if (!(error instanceof PkiError)) throw error;
  return undefined;
}

/** The reader's result, or undefined where the bytes are something else. */
export function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    ignoreBadInput(error);
    return undefined;
  }
}
