import { Injectable } from '@nestjs/common';
import { Settings } from '#config/settings.js';
import { Authenticator } from '#enrollment/credentials/authenticator.js';
import type { Arrival } from '#enrollment/model.js';
import { expectedRefusal } from '#enrollment/refusal.js';
import { GatewayKeys } from '#issuers/gateway-keys.js';
import type { Asn1 } from '#pki/asn1/asn1.js';
import { UNDECRYPTABLE } from '#pki/crypto/cipher.js';
import { CmcFailure } from '../answer/failure.js';
import { WHOLE_MESSAGE, type PkiData } from '../format/pki-data.js';
import { unwrapRequest, type UnwrapOptions, type Wrapping } from '../format/wrappings.js';
import { ProtectionVerifier, type Protection } from './protection.js';

const SEALED_FAILURE = 'The envelope does not decrypt to a correctly signed CMC request.';

export interface Verified {
  readonly body: PkiData;
  readonly protection: Protection;
  /** How many wrappings enclose the body, those of outer messages included. */
  readonly depth: number;
}

export interface Unwrapping {
  readonly arrival: Arrival;
  readonly depth: number;
  readonly isWitnessed: boolean;
  /** Shown the body as soon as an answer may depend on it. */
  readonly onReadable: (body: PkiData) => void;
}

/** RFC 5272 §3.2.1.3.3. A fault of the gateway, and the limit on failures, pass as they are. */
function failedCheck(error: unknown, message?: string): unknown {
  const refusal = expectedRefusal(error);
  if (!refusal || refusal.reason === 'unavailable') return error;
  const details = { failInfo: 'badMessageCheck', parts: [WHOLE_MESSAGE] } as const;
  if (message) return new CmcFailure('authentication-failed', message, details);
  return refusal.reason === 'unsupported-algorithm'
    ? error
    : new CmcFailure(refusal.reason, refusal.message, details);
}

/** Takes the wrappings off a message, and verifies them. */
@Injectable()
export class Unwrapper {
  constructor(
    private readonly verifier: ProtectionVerifier,
    private readonly authenticator: Authenticator,
    private readonly gatewayKeys: GatewayKeys,
    private readonly settings: Settings,
  ) {}

  async open(node: Asn1, { arrival, depth, isWitnessed, onReadable }: Unwrapping): Promise<Verified> {
    const options = { limits: this.settings.limits, depth };
    const verify = async (wrappings: readonly Wrapping[], body: PkiData): Promise<Verified> => ({
      body,
      protection: await this.verifier.verify(wrappings, body, arrival, isWitnessed),
      depth: depth + wrappings.length,
    });
    const clear = unwrapRequest(node, options);
    if (clear.body) {
      onReadable(clear.body);
      return verify(clear.wrappings, clear.body);
    }
    // Until the signature inside verifies, the plaintext may be an attacker's variation of someone's
    // message. Every failure up to there looks the same, so that none shows whether the padding was good.
    const { wrappings, body } = await this.decrypt(node, options, arrival);
    const verified = await verify(wrappings, body).catch((error: unknown) => {
      throw failedCheck(error, SEALED_FAILURE);
    });
    onReadable(body);
    return verified;
  }

  /** Under the limit on failed authentications, as a bad signature inside would be. */
  private async decrypt(
    node: Asn1,
    options: UnwrapOptions,
    arrival: Arrival,
  ): Promise<{ wrappings: readonly Wrapping[]; body: PkiData }> {
    const keys = await this.gatewayKeys.decryptionKeys();
    const tryKeys = (): { wrappings: readonly Wrapping[]; body: PkiData } | undefined => {
      try {
        const { wrappings, body } = unwrapRequest(node, { ...options, keys });
        return body && { wrappings, body };
      } catch (error) {
        if (error instanceof Error && error.message === UNDECRYPTABLE) return undefined;
        throw error;
      }
    };
    return this.authenticator
      .guard(arrival, SEALED_FAILURE, () => Promise.resolve(tryKeys()))
      .catch((error: unknown) => {
        throw failedCheck(error);
      });
  }
}
