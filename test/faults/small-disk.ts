import { appendFileSync, mkdirSync, rmSync } from 'node:fs';
import { onTestFinished } from 'vitest';
import { Workspace } from '../support/workspace.js';

/** Only root may mount one. */
export const HAS_SMALL_DISKS = process.getuid() === 0;

/** A file system of its own, until the test ends. */
export async function smallDisk(size: string) {
  const work = new Workspace();
  const folder = work.path('disk');
  mkdirSync(folder);
  const { code, output } = await work.run('mount', ['-t', 'tmpfs', '-o', `size=${size}`, 'tmpfs', folder]);
  if (code !== 0) throw new Error(output);
  onTestFinished(async () => void (await work.run('umount', ['--lazy', folder])));
  const ballast = `${folder}/.ballast`;
  return {
    folder,
    fill() {
      try {
        for (;;) appendFileSync(ballast, Buffer.alloc(2 ** 20));
      } catch (error) {
        if (error.code !== 'ENOSPC') throw error;
      }
    },
    makeRoom: () => rmSync(ballast),
  };
}
