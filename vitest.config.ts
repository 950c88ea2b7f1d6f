import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { mutationPlugin } from './test/model/mutation-plugin.js';

const shared = { globalSetup: 'test/support/global-setup.ts', testTimeout: 60_000, hookTimeout: 90_000 };

/** What kills, races or floods the gateway, or starts many processes. `npm test` stays quick without it. */
const slow = [
  'test/{faults,backup,import,instances,model,release,retention,differential}/*.spec.ts',
  'test/fuzz/*.spec.ts',
  'test/core/{large-requests,limits,matrix}.spec.ts',
  'test/upstream/{ejbca,faults,lifecycle}.spec.ts',
  'test/mail/{allowances,listener,relay,wrong-secrets}.spec.ts',
  'test/cli/{extension,request,serve}.spec.ts',
  'test/transports/process.spec.ts',
  'test/admin/{approvals,bars,report}.spec.ts',
  'test/ca-operations/{crl-scope,issue}.spec.ts',
];

const root = fileURLToPath(new URL('.', import.meta.url));

export default defineConfig({
  // The subpath imports of package.json lead to the compiled files. Tests take the sources.
  resolve: {
    alias: [
      { find: /^#((?:modules|migrations)\/.*)\.js$/, replacement: `${root}$1.ts` },
      { find: /^#(.*)\.js$/, replacement: `${root}src/$1.ts` },
    ],
  },
  // Stated here because tsconfig.json covers the source alone.
  oxc: { decorator: { legacy: true, emitDecoratorMetadata: true } },
  test: {
    // Tests often wait for a child process or a background task, which leaves room for more workers than cores.
    maxWorkers: Math.min(availableParallelism() + 2, 8),
    // Each gateway has its own database and folder. Loading the product anew for each file would double the time.
    isolate: false,
    projects: [
      {
        extends: true,
        test: { ...shared, name: 'default', include: ['{src,modules,test}/**/*.spec.ts'], exclude: slow },
      },
      {
        extends: true,
        plugins: [mutationPlugin],
        test: { ...shared, name: 'slow', include: slow, testTimeout: 180_000 },
      },
      { extends: true, test: { ...shared, name: 'interop', include: ['test/**/*.interop.ts'] } },
    ],
  },
});
