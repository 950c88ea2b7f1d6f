import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

const folder = process.env.ENROLLGATE_SAMPLES;

/** Real clients' messages are not part of the project. Tests of them run where ENROLLGATE_SAMPLES names their folder. */
export const hasSamples = Boolean(folder);

export const samplePath = (name: string) => join(folder ?? '', name);
export const sample = (name: string) => readFileSync(samplePath(name));
export const samplesIn = (subfolder: string) =>
  folder ? readdirSync(join(folder, subfolder)).map((file) => `${subfolder}/${file}`) : [];
