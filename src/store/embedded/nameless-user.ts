// initdb insists on a name for its user, though it is told the database's. A container may run a user id that has none.
import { writeFile } from 'node:fs/promises';
import { userInfo } from 'node:os';
import { IN_USER_NAMESPACE, works } from './unprivileged.js';

/** What a program is started with, besides its arguments. */
export interface Wrapping {
  readonly prefix?: readonly string[];
  readonly environment?: NodeJS.ProcessEnv;
}

export const NAMELESS_USER_REMEDY =
  'Add the user id to /etc/passwd, install libnss-wrapper, or set ENROLLGATE_DATABASE_URL.';

function hasName(): boolean {
  try {
    return userInfo().username !== '';
  } catch {
    return false;
  }
}

/** That of "nobody" in a user namespace, or else one from nss_wrapper, which reads it from `passwdFile`. */
export async function lendName(program: string, passwdFile: string): Promise<Wrapping> {
  if (hasName()) return {};
  if (await works(IN_USER_NAMESPACE, program)) return { prefix: IN_USER_NAMESPACE };
  await writeFile(
    passwdFile,
    `enrollgate:x:${process.geteuid?.() ?? ''}:${process.getegid?.() ?? ''}::/:/bin/false\n`,
  );
  return {
    environment: {
      LD_PRELOAD: 'libnss_wrapper.so',
      NSS_WRAPPER_PASSWD: passwdFile,
      NSS_WRAPPER_GROUP: '/dev/null',
    },
  };
}
