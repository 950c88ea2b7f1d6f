// Pins the commit that is checked out: npm run build && npx vitest run -c test/release/pin/vitest.config.ts
import { defineConfig } from 'vitest/config';
import project from '../../../vitest.config.js';

export default defineConfig({
  ...project,
  test: {
    globalSetup: 'test/support/global-setup.ts',
    include: ['test/release/pin/*.pin.ts'],
    testTimeout: 600_000,
  },
});
