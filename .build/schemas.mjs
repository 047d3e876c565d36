// Turns schemas/ into src/generated/: types, validators, and the definitions for OpenAPI.
// Every definition has one name across all files: a file's `title`, or its key in `$defs`.
// Each entry at the top of schemas/, file or folder, gives one module of validators.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import Ajv from 'ajv';
import standalone from 'ajv/dist/standalone/index.js';
import dependentRequired from 'ajv/dist/vocabularies/validation/dependentRequired.js';
import { compile } from 'json-schema-to-typescript';

process.chdir(fileURLToPath(new URL('../schemas', import.meta.url)));
const OUT = '../src/generated';
const BANNER = '// Generated from schemas/ by .build/schemas.mjs.\n';

const files = readdirSync('.', { recursive: true }).filter((file) => file.endsWith('.json'));
const definitions = {};
const groups = {};

for (const file of files.sort()) {
  const {
    $schema,
    title,
    $defs = {},
    ...root
  } = JSON.parse(readFileSync(file, 'utf8'), (key, value) => {
    if (key !== '$ref') return value;
    const [target, pointer] = value.split('#');
    if (pointer) return `#${pointer}`;
    return `#/$defs/${JSON.parse(readFileSync(join(dirname(file), target), 'utf8')).title}`;
  });
  const group = basename(file.split(sep)[0], '.json');
  for (const [name, schema] of Object.entries(root.type ? { [title]: root, ...$defs } : $defs)) {
    if (name in definitions) throw new Error(`${file} defines ${name} a second time`);
    definitions[name] = schema;
    groups[group] = [...(groups[group] ?? []), name];
  }
}

function validators(names) {
  // ajv's class for draft 2020-12 adds bookkeeping to every check, for keywords that no schema here uses.
  const ajv = new Ajv({
    keywords: [dependentRequired.default],
    code: { source: true, esm: true },
    inlineRefs: false,
    verbose: true,
    messages: false,
    discriminator: true,
    strictTypes: false,
    allowUnionTypes: true,
  });
  // Each is a schema of its own. As parts of one, they would be compiled once by name and again by reference.
  const texts = Object.entries(definitions).map(([name, schema]) => {
    const text = JSON.stringify(schema).replaceAll('"$ref":"#/$defs/', '"$ref":"');
    ajv.addSchema(JSON.parse(text), name);
    return text;
  });
  const code = lightened(standalone(ajv, Object.fromEntries(names.map((name) => [`is${name}`, name]))), texts)
    .replace(/export const is(\w+) =/g, 'export const is$1: Validator<types.$1> =')
    .replaceAll('require("ajv/dist/runtime/ucs2length").default', '((text) => [...text].length)');
  if (code.includes('require(')) throw new Error('a schema needs ajv at run time; the validators must not');
  return `// @ts-nocheck\n${BANNER}import type { Validator } from '../encoding/validate.js';
import type * as types from './types.js';\n${code}\n`;
}

/** Takes out of ajv's code what would only slow every start. No condition is touched. */
function lightened(code, schemaTexts) {
  let light = code
    // Parts of the reports that no message uses.
    .replace(/schemaPath:"[^"]*",|schema:(?:false|(?:schema|validate)\d+[\w.[\]$]*),/g, '')
    .replace(/,schema:"(?:[^"\\]|\\.)*"(?=,parentSchema:)/g, '')
    .replace(/(keyword:"type",params:\{type: [^{}]*\}),parentSchema:[^{}]*\}/g, '$1}')
    // Of the context that one validator hands to the next, only the path is ever read.
    .replaceAll('{instancePath="", parentData, parentDataProperty, rootData=data}={}', 'instancePath=""')
    .replace(
      /\{instancePath(?::([^{}]*?))?,parentData[^{}]*,rootData\}/g,
      (_, path = 'instancePath') => path,
    );
  if (/parentData|rootData/.test(light))
    throw new Error('a validator needs more of its context than the path');
  // The engine reads JSON faster than it compiles a literal.
  for (const text of schemaTexts)
    light = light.replaceAll(` = ${text};`, () => ` = JSON.parse(${JSON.stringify(text)});`);
  return light;
}

function types() {
  // These keywords only add conditions, which a type cannot express.
  const conditions = new Set(['allOf', 'if', 'then', 'else', 'dependentRequired']);
  const $defs = JSON.parse(JSON.stringify(definitions), (key, value) =>
    conditions.has(key) ? undefined : value,
  );
  const options = {
    bannerComment: BANNER,
    unreachableDefinitions: true,
    ignoreMinAndMaxItems: true,
    format: false,
  };
  return compile({ type: 'object', $defs }, 'Definitions', options);
}

mkdirSync(OUT, { recursive: true });
writeFileSync(`${OUT}/types.ts`, await types());
for (const [group, names] of Object.entries(groups)) writeFileSync(`${OUT}/${group}.ts`, validators(names));
writeFileSync(
  `${OUT}/definitions.ts`,
  `${BANNER}export const definitions: Record<string, object> = ${JSON.stringify(definitions)};\n`,
);
