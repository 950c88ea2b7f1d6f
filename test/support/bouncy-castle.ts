import { mkdirSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Workspace } from './workspace.js';

const JARS = ['bcprov', 'bcutil', 'bcpkix'].map((name) => `/usr/share/java/${name}.jar`);

/** Compiles a Java program against Debian's Bouncy Castle, and returns a way to run it that insists on success. */
export async function compileJava(work: Workspace, source: URL) {
  const file = fileURLToPath(source);
  const classes = work.fresh('classes');
  const classPath = [classes, ...JARS].join(':');
  const run = async (command: string, args: string[]) => {
    const { code, stdout, output } = await work.run(command, args);
    if (code !== 0) throw new Error(output);
    return stdout;
  };
  mkdirSync(classes);
  await run('javac', ['-cp', classPath, '-sourcepath', dirname(file), '-d', classes, file]);
  return (...args: string[]) =>
    run('java', ['-XX:TieredStopAtLevel=1', '-cp', classPath, basename(file, '.java'), ...args]);
}
