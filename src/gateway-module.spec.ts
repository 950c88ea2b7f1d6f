import { forwardRef, Module } from '@nestjs/common';
import { expect, it } from 'vitest';
import * as z from 'zod';
import { loadSettings } from '#config/load-settings.js';
import { Workspace } from '../test/support/workspace.js';
import { MODULES } from './app.module.js';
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
  expect(partsOf([{ module: class Late {}, imports: [forwardRef(() => Inner)] }]).settings).toEqual([inner]);
  expect(partsOf([Plain]).settings).toEqual([inner]);
  expect(partsOf([{ module: class Dynamic {}, imports: [Outer] }]).settings).toEqual([outer, inner]);
});

it('gives a module its settings, and fails for those that none has declared', async () => {
  const settings = await loadSettings({ ...environment, ENROLLGATE_INNER: 'set' }, [inner]);
  expect(settings.of(inner).inner).toBe('set');
  expect(() => settings.of(outer)).toThrow('No module declares the settings outer.');
});

it.each([
  [{ settings: [{ mail: z.string() }] }, 'the setting mail, which exists already'],
  [{ settings: [{ limits: z.string() }] }, 'the setting limits, which exists already'],
  [{ profiles: [{ name: 'default' }] }, 'the profile default, which exists already'],
  [{ profiles: [{ name: 'mailtrust' }] }, 'the profile mailtrust, which exists already'],
  [{ clients: [{ format: 'cmc' }] }, 'the format cmc, which exists already'],
  [{ messageProfiles: [{ name: 'standard' }] }, 'the message profile standard, which exists already'],
  [{ legacyFeatures: [{ name: 'pem' }] }, 'the legacy feature pem, which exists already'],
  [{ migrations: [class Early1700000000000 {}] }, 'Early1700000000000 must end in a time'],
  [{ migrations: [class Timeless {}] }, 'Timeless must end in a time'],
  [{ setting: [] }, "Invalid property 'setting'"],
])('refuses a module that would displace a part, or lose its own (%#)', (declaration, cause) => {
  expect(() => {
    @GatewayModule(declaration as never)
    class Mistaken {}
    partsOf([...MODULES, Mistaken]);
  }).toThrow(cause);
});
