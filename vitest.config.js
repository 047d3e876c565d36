import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.{js,ts}'],
    // Many tests start real processes. No test measures time, so these only catch a hang.
    testTimeout: 120_000,
    hookTimeout: 120_000,
  },
});
