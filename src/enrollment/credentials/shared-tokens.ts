import { Injectable } from '@nestjs/common';
import type { TokenRow } from '#store/entities/policy.js';

const MAX_AGE_MS = 250;

/**
 * Remembers for a moment the tokens that many requests share, so that each of them need not read the row.
 * Secret, profile and names of such a token never change, and what does is checked again inside the commit.
 */
@Injectable()
export class SharedTokens {
  private readonly rows = new Map<string, TokenRow>();
  private clearedAt = 0;

  /** `key` is the token's id, or whatever it was remembered under. */
  recall(key: string): TokenRow | undefined {
    if (performance.now() - this.clearedAt > MAX_AGE_MS) {
      this.rows.clear();
      this.clearedAt = performance.now();
    }
    return this.rows.get(key);
  }

  remember(key: string, token: TokenRow): void {
    if (token.uses - token.used > 1) this.rows.set(key, token).set(token.id, token);
  }
}
