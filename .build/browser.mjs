// Makes dist/verify/browser.js, which the `browser` condition of mpai-ptf/verify names: the same code on the
// portable back ends. It keeps only what the verifier reaches, and fails if any of that needs Node.
import { isAbsolute, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'rolldown';

process.chdir(fileURLToPath(new URL('../dist', import.meta.url)));

const PORTABLE = new Map(
  [
    ['encoding/native.js', 'encoding/portable.js'],
    ['crypto/native.js', 'crypto/portable.js'],
    ['verify/tpm-quote.js', 'verify/tpm-portable.js'],
  ].map((pair) => pair.map((file) => resolve(file))),
);

const { output } = await build({
  input: 'verify/index.js',
  external: (name) => !isAbsolute(name) && !name.startsWith('.') && name !== 'verify/index.js',
  plugins: [{ name: 'portable', resolveId: (name, from) => from && PORTABLE.get(resolve(from, '..', name)) }],
  platform: 'neutral',
  treeshake: { moduleSideEffects: false },
  output: { file: 'verify/browser.js', comments: false },
});

const [needed] = /["']node:\w+|\bBuffer\b|\bprocess\.\w+/.exec(output[0].code) ?? [];
if (needed) throw new Error(`mpai-ptf/verify must run in a browser, but now uses ${needed}`);
