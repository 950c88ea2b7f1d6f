import { defineConfig } from 'vitest/config';

const shared = { globalSetup: 'test/support/global-setup.ts', testTimeout: 60_000, hookTimeout: 90_000 };

export default defineConfig({
  // Stated here because tsconfig.json covers the source alone.
  oxc: { decorator: { legacy: true, emitDecoratorMetadata: true } },
  test: {
    // Tests mostly wait for child processes, so even two cores have room for two workers.
    maxWorkers: '100%',
    projects: [
      { extends: true, test: { ...shared, name: 'default', include: ['{src,modules,test}/**/*.spec.ts'] } },
      { extends: true, test: { ...shared, name: 'interop', include: ['test/**/*.interop.ts'] } },
    ],
  },
});
