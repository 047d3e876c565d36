import { readdirSync, readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';

const at = (path) => fileURLToPath(new URL(path, import.meta.url));

/** A file that replaces a module or the timers gets a process of its own. The others share a few. */
const NEEDS_ITS_OWN = /\bvi\.(mock|doMock|resetModules|useFakeTimers)\(|\bquickArgon2\(/;

/** These start first, so that the run does not end with one of them alone. */
const SLOW = /\/(cli|controller|docs|http|system)\/[^/]+$/;

/** `--mode system` takes the tests that need outside programs, `--mode main` the others, and no mode all. */
function filesOf(mode) {
  return readdirSync(at('test'), { recursive: true })
    .map((name) => `test/${name.replaceAll('\\', '/')}`)
    .filter((file) => file.endsWith('.test.js'))
    .filter((file) => mode !== (file.startsWith('test/system/') ? 'main' : 'system'));
}

function project(name, files, isolate) {
  return {
    resolve: { alias: { 'mpai-ptf/aim': at('src/aim/index.ts') } },
    test: {
      name,
      include: files.filter((file) => NEEDS_ITS_OWN.test(readFileSync(at(file), 'utf8')) === isolate),
      isolate,
      setupFiles: ['test/support/between-files.js'],
      // Many tests start real processes. No test measures time, so these only catch a hang.
      testTimeout: 300_000,
      hookTimeout: 300_000,
    },
  };
}

/** A shared process lasts only while the files of its project follow each other. */
class SlowFirst extends BaseSequencer {
  async sort(specifications) {
    const rank = ({ project, moduleId }) => (project.config.isolate ? 0 : SLOW.test(moduleId) ? 1 : 2);
    return (await super.sort(specifications)).sort((a, b) => rank(a) - rank(b));
  }
}

export default defineConfig(({ mode }) => ({
  test: {
    projects: [project('apart', filesOf(mode), true), project('shared', filesOf(mode), false)],
    sequence: { sequencer: SlowFirst },
    // Tests often wait for timers and other processes, so one more worker than cores keeps these busy.
    maxWorkers: availableParallelism() + 1,
  },
}));
