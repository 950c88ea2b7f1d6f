// encryptedPOP and decryptedPOP (RFC 2797 §5.7).
import { Injectable } from '@nestjs/common';
import { Challenges } from '#enrollment/issuance/challenges.js';
import type { Challenged, EnrollmentOutcome } from '#enrollment/model.js';
import { Profiles } from '#enrollment/profiles/profiles.js';
import { Refusal } from '#enrollment/refusal.js';
import { encodeAlgorithm } from '#pki/asn1/algorithm-identifier.js';
import * as der from '#pki/asn1/der.js';
import { ContentType, encodeContentInfo } from '#pki/cms/content-info.js';
import { buildEnvelopedData } from '#pki/cms/enveloped-data.js';
import { CIPHERS } from '#pki/crypto/cipher.js';
import { digest, encodeDigestAlgorithm } from '#pki/crypto/digest.js';
import { HMAC_SHA256 } from '#pki/crypto/pbkdf2.js';
import type { PublicKey } from '#pki/crypto/public-key.js';
import { subjectKeyIdentifierIn } from '#pki/x509/extensions.js';
import { EMPTY_NAME } from '#pki/x509/name.js';
import type { ResponseControl } from '../answer/answer.js';
import { signedBytesOf, templateOf, type RequestBody } from '../format/request-body.js';
import { hmacMatches } from '../format/witness.js';
import type { Layer } from '../verify/layer.js';

const HMAC_SHA1 = '1.3.6.1.5.5.8.1.2';

/** The second message repeats the request, so the core hands back the same challenge for it. */
@Injectable()
export class KeyChallenges {
  constructor(
    private readonly challenges: Challenges,
    private readonly profiles: Profiles,
  ) {}

  /** A client that has used nothing newer than SHA-1 gets the algorithms that RFC 2797 makes it know. */
  async pose(
    { origin }: Layer,
    body: RequestBody,
    publicKey: PublicKey,
    { secret, profile }: Challenged,
  ): Promise<ResponseControl> {
    const isDated = origin.version === '2797' && !origin.algorithms.some((name) => /sha\d{3}$/.test(name));
    const takesTripleDes = (await this.profiles.get(profile)).weakAlgorithms.includes('3des');
    const hash = isDated ? 'sha1' : 'sha256';
    const identifier = subjectKeyIdentifierIn(templateOf(body).extensions) ?? {
      issuer: EMPTY_NAME,
      serial: BigInt(body.id),
    };
    const cipher = isDated && takesTripleDes ? CIPHERS.tripleDes : CIPHERS.aes128;
    const envelope = await buildEnvelopedData(ContentType.data, secret, { publicKey, identifier }, cipher);
    const value = der.sequence(
      body.der,
      encodeContentInfo(ContentType.envelopedData, envelope),
      encodeAlgorithm(isDated ? HMAC_SHA1 : HMAC_SHA256),
      encodeDigestAlgorithm(hash),
      der.octetString(digest(hash, secret)),
    );
    return { name: 'encryptedPOP', value };
  }

  /**
   * Takes the message's decryptedPOP, if it has one. A wrong one leaves the challenge open: nothing
   * need cover that control, so anyone who saw the request could send it.
   */
  async answer({ parsed }: Layer, body: RequestBody, challenge: Challenged): Promise<EnrollmentOutcome> {
    const proof = parsed.decryptedPops.get(body.id);
    if (!proof) return challenge;
    // The RFC says "the request", and leaves open how much of its wrapping belongs to it.
    const readings = [body.der, body.kind === 'pkcs10' ? body.pkcs10.der : signedBytesOf(body)];
    const isRight = (secret: Buffer): boolean =>
      readings.some((data) => hmacMatches(proof.hash, secret, data, proof.value));
    if (!isRight(challenge.secret))
      throw new Refusal(
        'possession-failed',
        'The decryptedPOP is wrong, so possession of the key is not proven.',
      );
    return this.challenges.answerKeyChallenge(challenge.requestId, isRight);
  }
}
