import { fileURLToPath } from 'node:url';
import { expect } from 'vitest';
import { Workspace } from '../../support/workspace.js';

const PROGRAM = fileURLToPath(new URL('print-commands.js', import.meta.url));

/** Every command, argument and flag, with defaults and choices. */
export async function commandFacts() {
  const { code, stdout, output } = await new Workspace().run(process.execPath, [PROGRAM, 'print-commands']);
  expect(code, output).toBe(0);
  return stdout.trim().split('\n');
}
