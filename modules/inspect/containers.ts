// What a saved file may have around its messages: a mail, a MIME entity, or several PEM blocks.
import {
  LIMITS,
  together,
  unreadable,
  type Explainer,
  type Finding,
  type FoundRequest,
} from '#dispatch/explain/explainer.js';
import { unwrapMime } from '#dispatch/mime/unwrap.js';
import { readMail } from '#modules/transports/mail/format/read-mail.js';
import { checkDhProof } from '#pki/csr/dh-proof.js';
import { attempt, PkiError } from '#pki/errors.js';
import { armor, decodeArmoredBlock, findArmoredBlocks } from '#pki/files/armor.js';
import { decodeText } from '#pki/text.js';
import { examine, isMessage } from './examine.js';

async function examineParts(file: Buffer, explainers: readonly Explainer[]): Promise<Finding> {
  const recognizes = (bytes: Buffer): boolean => isMessage(bytes, explainers);
  const examineAll = async (messages: readonly Buffer[]): Promise<Finding> =>
    together(await Promise.all(messages.map((message) => examine(message, explainers))));
  const parts = await unwrapMime(file, LIMITS.wrappingLayers);
  if (parts) {
    const { requests, remarks } = await readMail(file, { limits: LIMITS, recognizes });
    const messages = requests.length > 0 ? requests.map(({ bytes }) => bytes) : parts.filter(recognizes);
    if (messages.length > 0) return examineAll(messages);
    return unreadable(['The mail holds no request and no response.', ...remarks].join(' '));
  }
  const whole = await examine(file, explainers);
  if (whole.protocol !== null || !whole.problem) return whole;
  const blocks = findArmoredBlocks(decodeText(file))
    .flatMap((block) => attempt(() => Buffer.from(armor(block.label, decodeArmoredBlock(block)))) ?? [])
    .filter(recognizes);
  return blocks.length > 1 ? examineAll(blocks) : whole;
}

/** A discrete-logarithm proof needs no key of the CA, but primality tests that take their time. */
async function withSlowProof(request: FoundRequest): Promise<FoundRequest> {
  const { asked, slowProof } = request;
  const possession = slowProof && (await checkDhProof(slowProof, () => Promise.resolve([])));
  if (!possession) return request;
  return {
    ...request,
    asked: { ...asked, key: { kind: 'supplied', publicKey: slowProof.publicKey, possession } },
  };
}

/** Like `examine`, for a file however it was saved. */
export async function examineFile(file: Buffer, explainers: readonly Explainer[]): Promise<Finding> {
  try {
    const finding = await examineParts(file, explainers);
    return { ...finding, requests: await Promise.all((finding.requests ?? []).map(withSlowProof)) };
  } catch (error) {
    if (error instanceof PkiError) return unreadable(error.message);
    throw error;
  }
}
