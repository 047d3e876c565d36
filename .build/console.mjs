// Builds what the service gives to browsers, in dist/console/. It runs after the rest has been built.
import { appendFileSync, copyFileSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { build } from 'rolldown';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const VERIFIER = 'mpai-ptf/verify';

await build({
  input: 'src/console/main.ts',
  external: [VERIFIER],
  platform: 'browser',
  output: { file: 'dist/console/main.js', paths: { [VERIFIER]: './verifier.js' } },
});

// The published entry point, as any user's bundler resolves it.
const { output } = await build({
  input: VERIFIER,
  platform: 'browser',
  tsconfig: false,
  output: { file: 'dist/console/verifier.js', codeSplitting: false, minify: true, comments: false },
});
// It holds copies of libraries, and so must hold their licences.
const libraries = output[0].moduleIds.flatMap(
  (id) => /^.*node_modules[\\/](?:@[^\\/]+[\\/])?[^\\/]+/.exec(id) ?? [],
);
for (const library of new Set(libraries))
  appendFileSync('dist/console/verifier.js', `\n/*!\n${readFileSync(`${library}/LICENSE`, 'utf8')}*/\n`);

for (const file of ['index.html', 'style.css', 'icon.svg'])
  copyFileSync(`src/console/${file}`, `dist/console/${file}`);
