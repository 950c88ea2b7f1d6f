import { OperatorError } from './operator-error.js';

/** What an operator has asked for by its name or id does not exist. */
export class NotFound extends OperatorError {}
