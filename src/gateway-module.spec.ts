import { Module } from '@nestjs/common';
import { expect, it } from 'vitest';
import * as z from 'zod';
import { loadSettings } from '#config/load-settings.js';
import { Workspace } from '../test/support/workspace.js';
import { GatewayModule, partsOf } from './gateway-module.js';

const [inner, outer] = [{ inner: z.string().prefault('in') }, { outer: z.string().prefault('out') }];
const environment = { ENROLLGATE_DATA: new Workspace().folder };

@GatewayModule({ settings: [inner] })
class Inner {}

@Module({ imports: [Inner] })
class Plain {}

@GatewayModule({ imports: [Inner], settings: [outer] })
class Outer {}

it('gathers the parts of imported modules too, each once and in order', () => {
  expect(partsOf([Outer, Inner, Plain]).settings).toEqual([outer, inner]);
  expect(partsOf([Plain]).settings).toEqual([inner]);
  expect(partsOf([{ module: class Dynamic {}, imports: [Outer] }]).settings).toEqual([outer, inner]);
});

it('gives a module its settings, and fails for those that none has declared', async () => {
  const settings = await loadSettings({ ...environment, ENROLLGATE_INNER: 'set' }, [inner]);
  expect(settings.of(inner).inner).toBe('set');
  expect(() => settings.of(outer)).toThrow('No module declares the settings outer.');
});

it("lets no module replace another's setting, or the core's", async () => {
  for (const name of ['inner', 'limits'])
    await expect(loadSettings(environment, [inner, { [name]: z.string() }])).rejects.toThrow(
      `the setting ${name}, which exists already`,
    );
});
