import { Socket } from 'node:net';
import { setFlagsFromString } from 'node:v8';

/** More than the four that V8 tells apart at one place in the code. */
const OPTION_SHAPES = 8;
/** V8 begins to watch a function only after some calls. */
const CALLS = 8 * OPTION_SHAPES;

/**
 * Node's Socket copies its options with a spread, to which Node 20 gives a new hidden class every time, so each
 * connection leaves garbage in the old generation. Once V8 has met many shapes there, it shares them.
 */
export function shareSocketShapes(): void {
  for (let call = 0; call < CALLS; call++) new Socket({ [`unused${call % OPTION_SHAPES}`]: true }).destroy();
}

/** For a process that serves. It changes speed and memory, and no behaviour. */
export function tuneEngine(): void {
  // On a large machine V8 lets the heap grow to four times what is live before it collects.
  setFlagsFromString('--heap-growing-percent=70');
  // Few young objects survive, so waking helper threads costs more than they save.
  setFlagsFromString('--no-parallel-scavenge');
  shareSocketShapes();
}
