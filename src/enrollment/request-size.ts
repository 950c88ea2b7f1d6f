import type { Settings } from '../config/settings.js';
import type { Name } from '../pki/name.js';
import type { EnrollmentRequest } from './model.js';
import { Refusal } from './refusal.js';

const MAX_ATTRIBUTES = 100;
const MAX_EXTENSIONS = 100;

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
  checkExtensionCount(extensions);
}
