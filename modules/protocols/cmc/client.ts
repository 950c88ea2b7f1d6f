import { randomBytes } from 'node:crypto';
import { issuedAmong, notBelieved, refusedByGateway } from '#dispatch/client/answers.js';
import type { Client, ClientRequest, Peer, Step } from '#dispatch/client/client.js';
import { signerProblem } from '#dispatch/client/trust.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import { certificateOf, verifySigner, type SignedData } from '#pki/cms/signed-data.js';
import { attempt } from '#pki/errors.js';
import { decodeText, quoted } from '#pki/text.js';
import type { Certificate } from '#pki/x509/certificate.js';
import { valuesOf } from './format/pki-data.js';
import { buildFullRequest, buildSimpleRequest } from './format/request-builder.js';
import { readResponse } from './format/response-reader.js';

async function checkSigner(signed: SignedData, trusted: readonly Certificate[]): Promise<void> {
  const [signer] = signed.signers;
  const certificate = signer && certificateOf(signed, signer);
  if (!certificate || !(await verifySigner(signed, signer, certificate.publicKey)))
    throw notBelieved('its signature does not verify');
  const problem = signerProblem(certificate, signed.certificates, trusted, new Date());
  if (problem) throw notBelieved(`its signer is not accepted, since ${problem}`);
}

/** The same message again collects a late answer. */
async function send(message: Buffer, asked: ClientRequest, peer: Peer, nonce?: Buffer): Promise<Step> {
  const answer = await peer.carry(
    message,
    nonce ? 'application/pkcs7-mime; smime-type=CMC-request' : 'application/pkcs10',
  );
  const response = attempt(() => readResponse(Asn1.parse(answer, 'answer')));
  if (!response) throw notBelieved(`it is not CMC but ${quoted(decodeText(answer))}`);
  if (!response.isSimple) {
    await checkSigner(response.signed, peer.trusted);
    if (nonce && !valuesOf(response.controls, 'recipientNonce')[0]?.octets('recipientNonce').equals(nonce))
      throw notBelieved("its recipientNonce is not the request's senderNonce");
  }
  const { status, failInfo, text = '' } = response.statuses.find((each) => each.status !== 'success') ?? {};
  if (!status) return issuedAmong(response.signed.certificates, asked, peer);
  if (status !== 'pending') throw refusedByGateway(`${text} (${failInfo ?? status})`);
  return { kind: 'pending', text, askAgain: () => send(message, asked, peer, nonce) };
}

export const fullRequestClient: Client = {
  format: 'cmc',
  build: (asked) => buildFullRequest(asked, randomBytes(16)),
  async enroll(asked, peer) {
    const nonce = randomBytes(16);
    return send(await buildFullRequest(asked, nonce), asked, peer, nonce);
  },
};

export const simpleRequestClient: Client = {
  format: 'pkcs10',
  build: buildSimpleRequest,
  enroll: async (asked, peer) => send(await buildSimpleRequest(asked), asked, peer),
};
