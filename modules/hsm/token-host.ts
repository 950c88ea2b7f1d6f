// The program that TokenProcess starts. The vendor's library is loaded here and nowhere else.
import type { KeySpec } from '#pki/crypto/key-generation.js';
import { messageOf } from '#runtime/operator-error.js';
import type { KeyLocation } from './key-location.js';
import { Token, type TokenKeyType } from './token.js';

export type Job =
  | { readonly kind: 'sign'; readonly type: TokenKeyType; readonly input: Buffer }
  | { readonly kind: 'key-type' }
  | { readonly kind: 'public-key' }
  | { readonly kind: 'generate'; readonly spec: KeySpec };

export interface Call {
  readonly id: number;
  readonly location: KeyLocation;
  readonly job: Job;
}

export type Answer = { readonly id: number } & ({ readonly result: Buffer } | { readonly problem: string });

function perform(token: Token, job: Job): Buffer | Promise<Buffer> {
  switch (job.kind) {
    case 'sign':
      return token.sign(job.type, job.input);
    case 'key-type':
      return Buffer.from(token.keyType());
    case 'public-key':
      return token.publicKey();
    case 'generate':
      return token.generate(job.spec);
  }
}

/** Kept when it fails too: each login with a wrong PIN brings the token closer to locking. */
let opening: Promise<Token> | undefined;

async function answer({ id, location, job }: Call): Promise<Answer> {
  try {
    opening ??= new Promise((resolve) => resolve(new Token(location)));
    return { id, result: await perform(await opening, job) };
  } catch (error) {
    return { id, problem: messageOf(error) };
  }
}

process.on('message', (call: Call) => {
  void answer(call).then((reply) => process.connected && process.send?.(reply));
});
// A signal to the whole process group must let the gateway finish its requests. This ends when it hangs up.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => undefined);
