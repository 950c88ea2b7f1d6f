// What the real command does with the parts that its modules declare.
import { MODULES } from '#app.module.js';
import { loadSettings as loadSections } from '#config/load-settings.js';
import { partsOf } from '#gateway-module.js';
import { examineFile } from '#modules/inspect/containers.js';
import { describe } from '#modules/inspect/index.js';

export const PARTS = partsOf(MODULES);

export const loadSettings = (environment: Record<string, string>) =>
  loadSections(environment, PARTS.settings);

export const inspect = async (file: Buffer | string) =>
  describe(await examineFile(Buffer.from(file), PARTS.explainers));
