import { malformed, PkiError } from '../errors.js';

/** The predicate of a sentence, which `inField` gives its subject. */
class Fault extends PkiError {}

export const fault = (predicate: string): PkiError => new Fault('malformed', predicate);

/** Lints one field, and names it in the error. The name is only worked out for an error. */
export function inField<Result>(field: () => string, lint: () => Result): Result {
  try {
    return lint();
  } catch (error) {
    if (!(error instanceof PkiError)) throw error;
    throw malformed(
      error instanceof Fault
        ? `${field()} ${error.message}.`
        : `${field()} cannot be certified. ${error.message}`,
    );
  }
}
