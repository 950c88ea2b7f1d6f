// How each format asks for a certificate, and what it believes of the answer.
import { randomBytes } from 'node:crypto';
import { extensionsOf, type Order, type Peer, type Step } from '#dispatch/client/order.js';
import { checkIssued, signerProblem } from '#dispatch/client/trust.js';
import { buildFullRequest, buildSimpleRequest } from '#modules/protocols/cmc/client/requests.js';
import { valuesOf } from '#modules/protocols/cmc/format/pki-data.js';
import { readResponse } from '#modules/protocols/cmc/format/response-reader.js';
import { CmpClient, type Progress } from '#modules/protocols/cmp/client/cmp-client.js';
import { buildPemRequest } from '#modules/protocols/pem/format/message-builder.js';
import { readPemMessages } from '#modules/protocols/pem/format/message.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import { certificateOf, verifySigner, type SignedData } from '#pki/cms/signed-data.js';
import { sameKey } from '#pki/crypto/public-key.js';
import { attempt } from '#pki/errors.js';
import { decodeText, quoted } from '#pki/text.js';
import type { Certificate } from '#pki/x509/certificate.js';
import { OperatorError } from '#runtime/operator-error.js';

export interface Format {
  /** The request by itself. Absent where it takes more than one message to get a certificate. */
  readonly build?: (order: Order) => Promise<Buffer>;
  readonly enroll: (order: Order, peer: Peer) => Promise<Step>;
}

const refusal = (text: string): Error => new OperatorError(`The gateway refused the request: ${text}`);
const disbelief = (problem: string): Error => new OperatorError(`The answer is not believed: ${problem}.`);

function issuedAmong(enclosed: readonly Certificate[], { signer }: Order, { trusted }: Peer): Step {
  const certificate = enclosed.find(({ publicKey }) => sameKey(publicKey, signer.publicKey));
  if (!certificate) throw disbelief('it holds no certificate for the key');
  const verdict = checkIssued(certificate, signer.publicKey, enclosed, trusted, new Date());
  if ('problem' in verdict)
    throw new OperatorError(`The certificate is not accepted, since ${verdict.problem}.`);
  return { kind: 'issued', certificate };
}

async function enrollByCmp(order: Order, { carry, trusted }: Peer): Promise<Step> {
  const { subject, signer, reference, secret } = order;
  if (!reference || !secret) throw new OperatorError('CMP needs --ref and --secret.');
  const client = new CmpClient({
    url: '',
    trusted,
    credential: { kind: 'secret', reference, secret: Buffer.from(secret) },
    carry: async (message) => ({ status: 200, body: await carry(message, 'application/pkixcmp') }),
  });
  const asked = {
    type: 'ir',
    subject,
    publicKey: signer.publicKey,
    extensions: extensionsOf(order),
    possession: signer,
  } as const;
  const goOn = async (progress: Progress): Promise<Step> => {
    if (progress.kind === 'waiting')
      return {
        kind: 'pending',
        text: 'The request waits.',
        askAgain: async () => goOn(await client.poll(asked, progress.next)),
      };
    const problem =
      progress.kind === 'unacceptable'
        ? `The certificate is not accepted, since ${progress.problem}.`
        : undefined;
    await client.confirm(progress.certificate, progress.next, problem);
    if (problem) throw new OperatorError(problem);
    return { kind: 'issued', certificate: progress.certificate };
  };
  return goOn(await client.request(asked));
}

function checkSigner(signed: SignedData, trusted: readonly Certificate[]): void {
  const [signer] = signed.signers;
  const certificate = signer && certificateOf(signed, signer);
  if (!certificate || !verifySigner(signed, signer, certificate.publicKey))
    throw disbelief('its signature does not verify');
  const problem = signerProblem(certificate, signed.certificates, trusted, new Date());
  if (problem) throw disbelief(`its signer is not accepted, since ${problem}`);
}

/** The same message again collects a late answer. */
async function enrollByCmc(message: Buffer, order: Order, peer: Peer, nonce?: Buffer): Promise<Step> {
  const answer = await peer.carry(
    message,
    nonce ? 'application/pkcs7-mime; smime-type=CMC-request' : 'application/pkcs10',
  );
  const response = attempt(() => readResponse(Asn1.parse(answer, 'answer')));
  if (!response) throw disbelief(`it is not CMC but ${quoted(decodeText(answer))}`);
  if (!response.isSimple) {
    checkSigner(response.signed, peer.trusted);
    if (nonce && !valuesOf(response.controls, 'recipientNonce')[0]?.octets('recipientNonce').equals(nonce))
      throw disbelief("its recipientNonce is not the request's senderNonce");
  }
  const { status, failInfo, text = '' } = response.statuses.find((each) => each.status !== 'success') ?? {};
  if (!status) return issuedAmong(response.signed.certificates, order, peer);
  if (status !== 'pending') throw refusal(`${text} (${failInfo ?? status})`);
  return { kind: 'pending', text, askAgain: () => enrollByCmc(message, order, peer, nonce) };
}

function buildPem({ subject, names, signer, secret }: Order): Promise<Buffer> {
  if (secret || names.length > 0)
    throw new OperatorError('A PEM request can carry neither --secret nor --san.');
  return buildPemRequest({ subject, signer });
}

/** RFC 1424 has no message for anything but success, so notices and refusals are plain text. */
async function enrollByPem(order: Order, peer: Peer): Promise<Step> {
  const text = decodeText(await peer.carry(await buildPem(order), 'text/plain'));
  const reply = attempt(() => readPemMessages(text))?.find((message) => message.kind === 'signed');
  if (reply) return issuedAmong([reply.originator, ...reply.issuerCertificates], order, peer);
  if (!/\bwaits\b/.test(text)) throw refusal(text.trim());
  return { kind: 'pending', text: text.trim(), askAgain: () => enrollByPem(order, peer) };
}

export const FORMATS = {
  cmp: { enroll: enrollByCmp },
  cmc: {
    build: (order) => buildFullRequest(order, randomBytes(16)),
    async enroll(order, peer) {
      const nonce = randomBytes(16);
      return enrollByCmc(await buildFullRequest(order, nonce), order, peer, nonce);
    },
  },
  pkcs10: {
    build: buildSimpleRequest,
    enroll: async (order, peer) => enrollByCmc(await buildSimpleRequest(order), order, peer),
  },
  pem: { build: buildPem, enroll: enrollByPem },
} satisfies Record<string, Format>;

export type FormatName = keyof typeof FORMATS;
