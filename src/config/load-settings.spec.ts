import { writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { loadSettings, PARTS } from '../../test/support/parts.js';
import { Workspace } from '../../test/support/workspace.js';
import { settingsTemplate as templateOf } from './template.js';

const settingsTemplate = () => templateOf(PARTS.settings);

async function load(file: string | Buffer, environment = {}) {
  const work = new Workspace();
  writeFileSync(work.path('enrollgate.yaml'), file);
  return (await loadSettings({ ENROLLGATE_DATA: work.folder, ...environment })).values;
}

describe('settings', () => {
  it('are the defaults under the template, also with every line of it uncommented', async () => {
    const defaults = await load('');
    expect(defaults).toMatchObject({
      host: '127.0.0.1',
      http: { port: 8080 },
      limits: { messageSize: 1_048_576 },
    });
    expect(await load(settingsTemplate())).toEqual(defaults);
    expect(await load(settingsTemplate().replace(/^( *)# (\w+:( |$))/gm, '$1$2'))).toEqual(defaults);
  });

  it('come from the environment before the file', async () => {
    const environment = {
      ENROLLGATE_HTTP_PORT: '2',
      ENROLLGATE_HOST: '',
      ENROLLGATE_HTTP_TRUSTED_PROXIES: '[10.0.0.0/8]',
    };
    expect(await load('host: "::1"\nhttp:\n  port: 1\n', environment)).toMatchObject({
      host: '::1',
      http: { port: 2, trustedProxies: ['10.0.0.0/8'] },
    });
  });

  it('are the same in UTF-16 with CRLF and a quoted number', async () => {
    expect((await load(Buffer.from('\ufeffhttp:\r\n  port: "81"\r\n', 'utf16le'))).http.port).toBe(81);
  });

  it.each([
    ['http:\n  prot: 1', 'the setting http.prot is not known'],
    ['crl:\n  validity: 7', 'the setting crl.validity must be a duration'],
    ['http:\n\tport: 1', 'line 2'],
    ['- a', 'must hold names with values'],
  ])('%j is refused with its cause', async (file, cause) => {
    await expect(load(file)).rejects.toThrow(cause);
  });
});
