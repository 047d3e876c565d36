// Does what a reader does: types a page's js and sh blocks, in order, in a new folder with the package installed.
//
// - A js block that starts with `// NAME.mjs` is saved as that file, for a later block to run.
// - If the next block is `text`, that is the whole output. In it, "…" stands for any part of a line.
// - A block that exits with an error fails the test.
//
// What a page or block needs beyond that is stated in examples.js.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { expect, onTestFinished } from 'vitest';
import { blocksOf } from '../support/docs.js';
import { ROOT, tempFolder } from '../support/index.js';
import { liveService } from '../support/live.js';

/** The manual's address. A test's service has another port, because this one may be in use. */
export const USUAL_URL = 'http://127.0.0.1:7470';

const INTERPRETERS = { sh: ['sh', '-ec'], js: [process.execPath, '--input-type=module', '-e'] };

/** A page's js and sh blocks. Each has the note whose key occurs in it, and the output that the page shows. */
export function examplesOf(page, notes = {}) {
  return blocksOf(page).flatMap(({ language, code }, index, blocks) => {
    if (!INTERPRETERS[language]) return [];
    const [, note] = Object.entries(notes).find(([words]) => code.includes(words)) ?? [];
    const shown = blocks[index + 1]?.language === 'text' ? blocks[index + 1].code : undefined;
    return { language, code, shown, ...note };
  });
}

export function expectShown(output, shown) {
  const like = (line) =>
    expect.stringMatching(`^${line.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&').replaceAll('…', '.*')}$`);
  expect(output.split('\n')).toEqual(shown.split('\n').map(like));
}

/** Runs a block to its end, and gives its standard output. */
export async function type(code, { cwd, env }, language = 'sh') {
  const [program, ...flags] = INTERPRETERS[language];
  return (await promisify(execFile)(program, [...flags, code], { cwd, env })).stdout;
}

/** Runs a block that starts a service, until the test ends, and gives its address. */
export function serve(code, { cwd, env }) {
  const child = spawn('sh', ['-ec', code], { cwd, env: { ...env, PTF_PORT: '0' }, detached: true });
  const closed = once(child, 'close');
  onTestFinished(async () => {
    if (child.exitCode === null) process.kill(-child.pid, 'SIGTERM');
    await closed;
  });
  let errors = '';
  child.stderr.on('data', (text) => {
    errors += text;
  });
  return new Promise((resolve, reject) => {
    child.stdout.on('data', (text) => /^listening on (\S+)$/m.exec(text)?.slice(1).forEach(resolve));
    closed.then(() => reject(new Error(`the service ended: ${code}${errors}`)));
  });
}

function newReader() {
  const [cwd, bin] = [tempFolder(), tempFolder()];
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(ROOT, join(cwd, 'node_modules/mpai-ptf'));
  symlinkSync(join(ROOT, 'docs'), join(cwd, 'docs'));
  symlinkSync(join(ROOT, 'dist/cli/main.js'), join(bin, 'ptf'));
  writeFileSync(join(bin, 'npx'), '#!/bin/sh\nexec "$@"\n', { mode: 0o755 });
  /** Text and bytes go in as they are, and anything else as JSON. */
  function save(name, content) {
    const isRaw = typeof content === 'string' || content instanceof Uint8Array;
    mkdirSync(dirname(join(cwd, name)), { recursive: true });
    writeFileSync(join(cwd, name), isRaw ? content : JSON.stringify(content));
  }
  return {
    cwd,
    save,
    // Never unset: a command would then call the usual address, which is not this test's.
    url: 'no-service-has-started',
    get env() {
      return { PATH: `${bin}:${process.env.PATH}`, PTF_URL: this.url };
    },
  };
}

/** `service` holds options for the one that runs on `ptf-data`, or is false if the page needs none. */
export async function walk(page, { service = {}, notes } = {}) {
  const reader = newReader();
  if (service) {
    const data = join(reader.cwd, 'ptf-data');
    reader.service = await liveService({ data, clock: Date.now, adminToken: undefined, ...service });
    reader.url = reader.service.url;
  }
  for (const example of examplesOf(page, notes)) {
    if (example.runBy || example.notRun) continue;
    const output = await run(example, reader);
    if (example.shown) expectShown(output, example.shown);
    if (example.prints) expect(output, example.code).toMatch(example.prints);
  }
}

async function run({ language, code: printed, given, swap, after = '', serves, inside }, reader) {
  const preamble = (await given?.(reader)) ?? '';
  const swaps = Object.entries({ [USUAL_URL]: reader.url, ...swap?.(reader) });
  const code = swaps.reduce((text, [from, to]) => text.replaceAll(from, () => to), printed);
  const [, file] = /^\/\/ (\S+\.mjs)\n/.exec(code) ?? [];
  if (file) return reader.save(file, code);
  if (inside) return JSON.stringify(await inside(code, reader));
  const script = [preamble, code, after].join('\n');
  if (!serves) return type(script, reader, language);
  reader.url = await serve(script, reader);
  return reader.url;
}
