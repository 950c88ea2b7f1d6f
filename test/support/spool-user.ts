import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { vi } from 'vitest';
import type { TestGateway } from './test-gateway.js';

export const eventually = <Result>(check: () => Result | Promise<Result>) =>
  vi.waitFor(check, { timeout: 30_000, interval: 25 });

/** Someone with access to the spool folder. Paths start there, as in `in/a.p10`. */
export class SpoolUser {
  constructor(private readonly gateway: TestGateway) {}

  path(name: string) {
    return join(dirname(this.gateway.address('Files')), name);
  }

  drop(name: string, content: Buffer | string) {
    mkdirSync(dirname(this.path(`in/${name}`)), { recursive: true });
    writeFileSync(this.path(`in/${name}`), content);
  }

  has(name: string) {
    return existsSync(this.path(name));
  }

  list(folder: string, stem = '') {
    return readdirSync(this.path(folder)).filter((name) => name.startsWith(stem));
  }

  /** Waits for the file. */
  read(name: string) {
    return eventually(() => readFileSync(this.path(name)));
  }

  /** Waits until the file is moved aside. */
  async noteOn(name: string) {
    await eventually(() => {
      if (!this.list('failed').includes(name)) throw new Error(`${name} is not moved aside.`);
    });
    return (await this.read(`failed/${name}.why.txt`)).toString();
  }
}
