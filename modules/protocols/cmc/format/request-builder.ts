import { createHmac, randomBytes } from 'node:crypto';
import { extensionsOf, type ClientRequest } from '#dispatch/client/client.js';
import { encodeAlgorithm } from '#pki/asn1/algorithm-identifier.js';
import { encodeAttribute } from '#pki/asn1/attributes.js';
import * as der from '#pki/asn1/der.js';
import { buildSignedData } from '#pki/cms/signed-data-builder.js';
import { encodeDigestAlgorithm, sha256 } from '#pki/crypto/digest.js';
import { HMAC_SHA256 } from '#pki/crypto/pbkdf2.js';
import { keyIdentifier } from '#pki/crypto/public-key.js';
import { buildPkcs10 } from '#pki/csr/pkcs10-builder.js';
import { subjectKeyIdentifier } from '#pki/x509/extension-builder.js';
import { ControlType, PKI_DATA, type ControlName } from './identifiers.js';
import { encodeControl } from './pki-data.js';

const REQUEST_ID = 1;

/** RFC 2797 §4.1, with the secret as challengePassword. */
export function buildSimpleRequest(asked: ClientRequest): Promise<Buffer> {
  const { subject, signer, secret } = asked;
  return buildPkcs10({ subject, extensions: extensionsOf(asked), challengePassword: secret }, signer);
}

/** RFC 5272 §6.2.1, §6.3.1.1 */
function witness(secret: string, data: Buffer): Buffer {
  const value = createHmac('sha256', sha256(Buffer.from(secret)))
    .update(data)
    .digest();
  return der.sequence(encodeDigestAlgorithm('sha256'), encodeAlgorithm(HMAC_SHA256), der.octetString(value));
}

/** RFC 5272 §3.2, signed by the key that it asks to certify. */
export async function buildFullRequest(asked: ClientRequest, nonce: Buffer): Promise<Buffer> {
  const { subject, signer, reference, secret } = asked;
  const identifier = keyIdentifier(signer.publicKey);
  const random = randomBytes(64);
  const link = secret ? [encodeAttribute(ControlType.popLinkWitnessV2, witness(secret, random))] : [];
  const extensions = [...extensionsOf(asked), subjectKeyIdentifier(identifier)];
  const request = await buildPkcs10({ subject, extensions, attributes: link }, signer);
  const requests = der.sequence(der.implicit(0, der.sequence(der.integer(REQUEST_ID), request)));

  const controls: [ControlName, Buffer][] = [['senderNonce', der.octetString(nonce)]];
  if (reference) controls.push(['identification', der.utf8String(reference)]);
  if (secret) {
    // §6.2.1: the identification is part of the proof's key.
    controls.push(
      ['identityProofV2', witness(secret + (reference ?? ''), requests)],
      ['popLinkRandom', der.octetString(random)],
    );
  }
  const encoded = controls.map(([name, value], index) => encodeControl(REQUEST_ID + 1 + index, name, value));
  const pkiData = der.sequence(der.sequenceOf(encoded), requests, der.sequence(), der.sequence());
  return buildSignedData(PKI_DATA, pkiData, { signer, identifier });
}
