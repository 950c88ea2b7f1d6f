import type { Settings } from '#config/settings.js';
import { attempt } from '#pki/errors.js';
import { ExtensionId, extensionValue } from '#pki/x509/extensions.js';
import type { Name } from '#pki/x509/name.js';
import type { EnrollmentRequest } from './model.js';
import { Refusal } from './refusal.js';

const MAX_ATTRIBUTES = 100;
const MAX_EXTENSIONS = 100;
const MAX_EXTENSION_BYTES = 64 * 1024;
const MAX_KEY_PURPOSES = 100;

function checkAtMost(limit: number, unit: string, owner: string, count: number): void {
  if (count <= limit) return;
  throw new Refusal(
    'limit-exceeded',
    `${owner} has ${count} ${unit}, more than the limit of ${limit} ${unit}.`,
  );
}

export function checkExtensionCount(extensions: EnrollmentRequest['extensions']): void {
  checkAtMost(MAX_EXTENSIONS, 'extensions', 'The request', extensions.length);
}

/** The alternative names have limits of their own. What is malformed is left to the rule that reads it. */
function checkExtensionSize(extensions: EnrollmentRequest['extensions']): void {
  checkExtensionCount(extensions);
  const others = extensions.filter(({ id }) => id !== ExtensionId.subjectAltName);
  const bytes = others.reduce((sum, { id, value }) => sum + id.length + value.length, 0);
  checkAtMost(MAX_EXTENSION_BYTES, 'bytes of extensions', 'The request', bytes);
  const purposes = attempt(() => extensionValue(others, ExtensionId.extendedKeyUsage)?.children);
  checkAtMost(MAX_KEY_PURPOSES, 'key purposes', 'The request', purposes?.length ?? 0);
}

const attributesIn = (name: Name | undefined): number => name?.rdns.flat().length ?? 0;

/**
 * Comes before any rule looks at a name. It is no part of reading a name, since a certificate that is
 * beyond these limits must still be able to sign, and to be named in a revocation.
 */
export function checkRequestSize(
  { subject, names, extensions }: Pick<EnrollmentRequest, 'subject' | 'names' | 'extensions'>,
  { nameSize, alternativeNames }: Settings['limits'],
): void {
  checkAtMost(MAX_ATTRIBUTES, 'attributes', 'The subject', attributesIn(subject));
  checkAtMost(nameSize, 'bytes', 'The subject', subject?.der.length ?? 0);
  checkAtMost(alternativeNames, 'alternative names', 'The request', names.length);
  for (const { name, der } of names) {
    checkAtMost(MAX_ATTRIBUTES, 'attributes', 'An alternative name', attributesIn(name));
    checkAtMost(nameSize, 'bytes', 'An alternative name', der.length);
  }
  // 128 KiB by default. It grows with either setting, so that raising one has its effect.
  const together = Math.max(32 * nameSize, 128 * alternativeNames);
  const bytes = names.reduce((sum, { der }) => sum + der.length, 0);
  checkAtMost(together, 'bytes of alternative names', 'The request', bytes);
  checkExtensionSize(extensions);
}
