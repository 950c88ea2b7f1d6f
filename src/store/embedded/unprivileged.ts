// PostgreSQL refuses to run as root, and another user cannot enter a folder that only root may.
import { execFile } from 'node:child_process';
import { stat } from 'node:fs/promises';
import { promisify } from 'node:util';
import { OperatorError } from '#runtime/operator-error.js';

const NOBODY = 65534;
const run = promisify(execFile);

/** The same user under another number, in a user namespace of its own: files keep their owner. */
export const IN_USER_NAMESPACE = ['unshare', `--map-user=${NOBODY}`, `--map-group=${NOBODY}`];

/** A real other user who may still pass through root's folders, for containers without user namespaces. */
const asUser = (uid: number, gid: number): string[] => [
  'setpriv',
  `--reuid=${uid}`,
  `--regid=${gid}`,
  '--clear-groups',
  '--inh-caps=+dac_override',
  '--ambient-caps=+dac_override',
  '--securebits=+no_setuid_fixup',
];

export function works([command = '', ...args]: readonly string[], probe: string): Promise<boolean> {
  return run(command, [...args, 'test', '-r', probe]).then(
    () => true,
    () => false,
  );
}

/** The words to put before a PostgreSQL program so that it runs as the owner of `cluster`, and not as root. */
export async function unprivilegedPrefix(cluster: string, program: string): Promise<string[]> {
  if (process.getuid?.() !== 0) return [];
  const { uid, gid } = await stat(cluster);
  if (uid === 0 && (await works(IN_USER_NAMESPACE, program))) return IN_USER_NAMESPACE;
  const prefix = uid === 0 ? asUser(NOBODY, NOBODY) : asUser(uid, gid);
  if (!(await works(prefix, program))) {
    throw new OperatorError(
      'PostgreSQL cannot run as root, and neither unshare nor setpriv works here. Run as another user, or set ENROLLGATE_DATABASE_URL.',
    );
  }
  if (uid === 0) await run('chown', ['-R', `${NOBODY}:${NOBODY}`, cluster]);
  return prefix;
}
