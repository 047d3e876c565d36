// Keeps only the declarations that an entry point reaches. The others are of no use to a user, and name
// types that only a checkout installs.
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const declarationOf = (file) => file.replace(/\.js$/, '.d.ts');
const { exports } = JSON.parse(readFileSync('package.json', 'utf8'));
const entries = Object.values(exports).map((target) => declarationOf(target.types ?? target));
const reached = new Set(entries.filter((file) => file.endsWith('.d.ts')).map((file) => resolve(file)));

for (const file of reached) {
  const text = readFileSync(file, 'utf8');
  for (const [, name] of text.matchAll(/(?:from |import[ (])['"](\.[^'"]+)['"]/g))
    reached.add(resolve(file, '..', declarationOf(name)));
  // TypeScript loads Node's types only where it is told to, and a user's tsconfig.json need not say so.
  if (/['"]node:|\bBuffer\b|\bNodeJS\./.test(text))
    writeFileSync(file, `/// <reference types="node" />\n${text}`);
}

for (const name of readdirSync('dist', { recursive: true }))
  if (name.endsWith('.d.ts') && !reached.has(resolve('dist', name))) rmSync(resolve('dist', name));
