import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';

const shared = { globalSetup: 'test/support/global-setup.ts', testTimeout: 60_000, hookTimeout: 90_000 };

export default defineConfig({
  // Stated here because tsconfig.json covers the source alone.
  oxc: { decorator: { legacy: true, emitDecoratorMetadata: true } },
  test: {
    // Tests often wait for a child process or a background task, which leaves room for more workers than cores.
    maxWorkers: Math.min(availableParallelism() + 2, 8),
    // Each gateway has its own database and folder. Loading the product anew for each file would double the time.
    isolate: false,
    projects: [
      { extends: true, test: { ...shared, name: 'default', include: ['{src,modules,test}/**/*.spec.ts'] } },
      { extends: true, test: { ...shared, name: 'interop', include: ['test/**/*.interop.ts'] } },
    ],
  },
});
