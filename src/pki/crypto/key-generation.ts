import { createPrivateKey, generateKeyPair, type KeyObject } from 'node:crypto';
import { promisify } from 'node:util';

const generate = promisify(generateKeyPair);
const rsa = (modulusLength: number) => () => generate('rsa', { modulusLength });
const ec = (namedCurve: string) => () => generate('ec', { namedCurve });

const GENERATORS = {
  'P-256': ec('P-256'),
  'P-384': ec('P-384'),
  'P-521': ec('P-521'),
  'rsa-2048': rsa(2048),
  'rsa-3072': rsa(3072),
  'rsa-4096': rsa(4096),
  ed25519: () => generate('ed25519', {}),
} satisfies Record<string, () => Promise<{ privateKey: KeyObject }>>;

export type KeySpec = keyof typeof GENERATORS;
export const KEY_SPECS = Object.keys(GENERATORS) as [KeySpec, ...KeySpec[]];

export async function generatePrivateKey(spec: KeySpec): Promise<KeyObject> {
  return (await GENERATORS[spec]()).privateKey;
}

export const exportPrivateKey = (key: KeyObject): Buffer => key.export({ type: 'pkcs8', format: 'der' });

export const importPrivateKey = (pkcs8: Buffer): KeyObject =>
  createPrivateKey({ key: pkcs8, type: 'pkcs8', format: 'der' });
