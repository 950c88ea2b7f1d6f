// The one way to hand an order to an issuer of any kind.
import { malformed, PkiError } from '#pki/errors.js';
import { lintContent, type LintOptions } from '#pki/lint/lint.js';
import { decodeCertificate } from '#pki/x509/certificate.js';
import { ExtensionId } from '#pki/x509/extensions.js';
import {
  hasEnded,
  IssuerUnavailable,
  isYetToBegin,
  type Issuer,
  type IssueResult,
  type Order,
} from './issuer.js';
import { LOCAL } from './local-issuer.js';

/** Why lint refuses, as a clause. */
function problemOf(lint: () => unknown): string | undefined {
  try {
    lint();
    return undefined;
  } catch (error) {
    if (!(error instanceof PkiError)) throw error;
    return error.message.replace(/^./, (first) => first.toLowerCase()).replace(/\.$/, '');
  }
}

/**
 * What is wrong with a certificate that was built elsewhere. It cannot be repaired any more, so only what lint
 * would refuse counts, and only in a subject, key or alternative names that the issuer has changed.
 */
export function findFaultInAnswer(der: Buffer, { content: asked }: Order, now: Date): string | undefined {
  return problemOf(() => {
    const { subject, publicKey, extensions, notAfter } = decodeCertificate(der);
    if (notAfter <= now) throw malformed('It has already expired.');
    const keepsEncoding = subject.der.equals(asked.subject.der) && publicKey.der.equals(asked.publicKey.der);
    const altNames = extensions.filter(({ id }) => id === ExtensionId.subjectAltName);
    lintContent(
      { version: 3, subject, publicKey, extensions: altNames },
      { keepsEncoding, keepsTeletex: true },
    );
  });
}

function findObstacle(
  issuer: Issuer,
  { content, key = issuer.current }: Order,
  now: Date,
): string | undefined {
  if (content.notAfter <= now) return 'its validity ended while the request waited';
  // A remote CA may have a newer certificate than the one known here.
  if (issuer.isLocal && hasEnded(key, now)) return `the issuer ${issuer.name}, or a CA above it, has expired`;
  return undefined;
}

/** A clock can be mended, so the request is not refused for good. */
function checkHasBegun(issuer: Issuer, { key = issuer.current }: Order, now: Date): void {
  const { notBefore } = key.certificate;
  if (issuer.isLocal && isYetToBegin(key, now))
    throw new IssuerUnavailable(
      `The certificate of the issuer ${issuer.name} is not valid until ${notBefore.toISOString()}, and the clock says ${now.toISOString()}.`,
    );
}

/**
 * Has an order signed unless its time has passed, and checks the answer of any issuer with a builder of its own.
 * @param stored how to lint an order that comes from the database, where a release without lint may have left it.
 */
export async function placeOrder(
  issuer: Issuer,
  order: Order,
  now: Date,
  stored?: LintOptions,
): Promise<IssueResult> {
  let { content } = order;
  const unsound = stored && problemOf(() => (content = lintContent(content, stored)));
  // An order that the issuer has taken already is followed to its end.
  const obstacle = order.state === undefined ? (unsound ?? findObstacle(issuer, order, now)) : undefined;
  if (obstacle) return { kind: 'refused', message: `The certificate cannot be issued, since ${obstacle}.` };

  checkHasBegun(issuer, order, now);
  const result = await issuer.issue({ ...order, content });
  if (result.kind !== 'issued' || issuer.kind === LOCAL) return result;
  const fault = unsound ?? findFaultInAnswer(result.der, { ...order, content }, now);
  return fault
    ? {
        kind: 'refused',
        message: `The certificate from the issuer ${issuer.name} was rejected, since ${fault}.`,
      }
    : result;
}
