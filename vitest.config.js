import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

export default defineConfig({
  resolve: { alias: { 'mpai-ptf/aim': fileURLToPath(new URL('src/aim/index.ts', import.meta.url)) } },
  test: {
    projects: [
      { extends: true, test: { name: 'main', include: ['test/**/*.test.js'], exclude: ['test/system/**'] } },
      // These need outside programs, and fail without them.
      { extends: true, test: { name: 'system', include: ['test/system/**/*.test.js'] } },
    ],
    // Tests mostly wait for other processes, so no core is kept free for the runner.
    maxWorkers: '100%',
    // Many tests start real processes. No test measures time, so these only catch a hang.
    testTimeout: 120_000,
    hookTimeout: 120_000,
  },
});
