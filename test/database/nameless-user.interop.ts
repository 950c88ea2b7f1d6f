import { mkdirSync, symlinkSync } from 'node:fs';
import { expect, it } from 'vitest';
import { BIN } from '../support/test-gateway.js';
import { Workspace } from '../support/workspace.js';

it('nss_wrapper names a user id for initdb where user namespaces are not allowed', async () => {
  const work = new Workspace();
  mkdirSync(work.path('tools'));
  symlinkSync('/bin/false', work.path('tools/unshare'));
  const { stdout, stderr } = await work.run(
    '/usr/bin/unshare',
    ['--map-user=54321', '--map-group=54321', process.execPath, BIN, 'issuers', 'list', '--json'],
    { ENROLLGATE_DATA: work.path('data'), PATH: `${work.path('tools')}:${process.env.PATH}` },
  );
  expect(JSON.parse(stdout || '[]'), stderr).toHaveLength(2);
});
