// Files share a process, so each leaves it as it was found. Vitest itself restores what was spied on.
import { afterAll, vi } from 'vitest';

afterAll(() => {
  vi.useRealTimers();
  vi.unstubAllEnvs();
  vi.unstubAllGlobals();
});
