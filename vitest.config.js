import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

export default defineConfig({
  resolve: { alias: { 'mpai-ptf/aim': fileURLToPath(new URL('src/aim/index.ts', import.meta.url)) } },
  test: {
    include: ['test/**/*.test.js'],
    // Many tests start real processes. No test measures time, so these only catch a hang.
    testTimeout: 120_000,
    hookTimeout: 120_000,
  },
});
