import { randomBytes } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { RevocationSecrets } from '#enrollment/credentials/revocation-secrets.js';
import { checkAlgorithms } from '#enrollment/policy/key-policy.js';
import { Refusal } from '#enrollment/refusal.js';
import { isRaClient } from '#enrollment/requester.js';
import { GatewayKeys } from '#issuers/gateway-keys.js';
import type { Asn1 } from '#pki/asn1/asn1.js';
import { readEncryptedKey } from '#pki/crmf/encryption.js';
import { UNDECRYPTABLE } from '#pki/crypto/cipher.js';
import { malformed } from '#pki/errors.js';
import { Log } from '#runtime/log.js';
import { encodeInfo, InfoType } from '../format/message.js';
import { isPlainText } from '../format/plain-text.js';
import type { VerifiedMessage } from '../process/exchange.js';
import { Continuation } from '../transaction/continuation.js';
import { FOLLOW_UPS, isRequestType } from '../transaction/parts.js';
import { isProtected } from '../verify/sender.js';
import { InfoHandlers } from './info-handlers.js';

const MIN_BYTES = 8;

/** A shorter one could be guessed, and would then give away a piece of whatever ciphertext it was cut from. */
function readPassphrase(content: Buffer): Buffer {
  if (content.length < MIN_BYTES || !isPlainText(content)) throw malformed(UNDECRYPTABLE);
  return content;
}

/** The revocation passphrase (RFC 4210 Appendix B), in a header or in a genm. */
@Injectable()
export class Passphrases {
  constructor(
    infos: InfoHandlers,
    private readonly gatewayKeys: GatewayKeys,
    private readonly continuation: Continuation,
    private readonly secrets: RevocationSecrets,
    private readonly log: Log,
  ) {
    infos.add(InfoType.revocationPassphrase, async ({ message, value }) => {
      if (!value) throw new Refusal('malformed', 'The revocation passphrase has no value.');
      await this.take(message, value);
      return encodeInfo(InfoType.revocationPassphrase);
    });
  }

  /** A request for certificates carries it on to them. From any other message it is stored at once. */
  async take(message: VerifiedMessage, value: Asn1): Promise<VerifiedMessage> {
    const { type, sender, hash } = message;
    const passphrase = await this.decrypt(message, value);
    if (isRequestType(type)) return { ...message, passphrase };
    const change = { requester: sender.requester, secret: passphrase, fingerprint: hash };
    if (FOLLOW_UPS.includes(type)) {
      const { parts } = await this.continuation.require(message);
      await this.secrets.setForUnconfirmed(change, parts);
    } else if (isRaClient(sender.requester)) {
      throw new Refusal(
        'not-authorized',
        'Behind an RA, send the revocation passphrase with the request or its confirmation.',
      );
    } else {
      await this.secrets.setForOwn(change);
    }
    return message;
  }

  private async decrypt({ sender, dialect, origin }: VerifiedMessage, value: Asn1): Promise<Buffer> {
    if (!isProtected(sender))
      throw new Refusal('not-authorized', 'A revocation passphrase needs a protected message.');
    const encrypted = readEncryptedKey(value);
    checkAlgorithms(undefined, [...sender.algorithms, encrypted.cipher], dialect.profile, []);
    const passphrase = encrypted.open(await this.gatewayKeys.decryptionKeys(), readPassphrase);
    if (passphrase) return passphrase;
    // RFC 3218 §2.3: any other answer, or keeping the old passphrase, would tell what altered ciphertexts hold.
    this.log.warn(
      `A revocation passphrase did not decrypt to text of at least ${MIN_BYTES} bytes, and will not work.`,
      { exchange: origin.exchangeId },
    );
    return randomBytes(32);
  }
}
