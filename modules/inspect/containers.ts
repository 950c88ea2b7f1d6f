// What a saved file may have around its messages: a mail, a MIME entity, or several PEM blocks.
import {
  LIMITS,
  together,
  unreadable,
  type Finding,
  type FoundRequest,
} from '#dispatch/explain/inspection.js';
import { unwrapMime } from '#dispatch/mime/unwrap.js';
import { readMail } from '#modules/transports/mail/reading/read-mail.js';
import { checkDhProof } from '#pki/csr/dh-proof.js';
import { attempt, PkiError } from '#pki/errors.js';
import { armor, decodeArmoredBlock, findArmoredBlocks } from '#pki/files/armor.js';
import { decodeText } from '#pki/text.js';
import { examine } from './inspect.js';

const isMessage = (bytes: Buffer): boolean => examine(bytes).protocol !== null;

async function examineParts(file: Buffer): Promise<Finding> {
  const parts = await unwrapMime(file, LIMITS.wrappingLayers);
  if (parts) {
    const { requests, remarks } = await readMail(file, { limits: LIMITS, recognizes: isMessage });
    const messages = requests.length > 0 ? requests.map(({ bytes }) => bytes) : parts.filter(isMessage);
    if (messages.length > 0) return together(messages.map(examine));
    return unreadable(['The mail holds no request and no response.', ...remarks].join(' '));
  }
  const whole = examine(file);
  if (whole.protocol !== null || !whole.problem) return whole;
  const blocks = findArmoredBlocks(decodeText(file))
    .flatMap((block) => attempt(() => Buffer.from(armor(block.label, decodeArmoredBlock(block)))) ?? [])
    .filter(isMessage);
  return blocks.length > 1 ? together(blocks.map(examine)) : whole;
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
export async function examineFile(file: Buffer): Promise<Finding> {
  try {
    const finding = await examineParts(file);
    return { ...finding, requests: await Promise.all((finding.requests ?? []).map(withSlowProof)) };
  } catch (error) {
    if (error instanceof PkiError) return unreadable(error.message);
    throw error;
  }
}
