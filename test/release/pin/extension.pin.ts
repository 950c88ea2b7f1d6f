import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { it } from 'vitest';
import { PROJECT, toPin } from '../releases.js';

it('pins the example of an extension', () => {
  cpSync(join(PROJECT, 'examples/extension'), toPin('extension'), {
    recursive: true,
    force: false,
    errorOnExist: true,
  });
});
