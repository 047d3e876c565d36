import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ptf, tempFolder } from './index.js';

/** A folder with these files. An object is saved as JSON. */
export function folderWith(files) {
  const folder = tempFolder();
  for (const [name, content] of Object.entries(files))
    writeFileSync(
      join(folder, name),
      content.constructor === Object ? JSON.stringify(content, null, 2) : content,
    );
  return folder;
}

/** Runs `ptf verify --json` in a folder. */
export async function verifyIn(cwd, args, input) {
  const { status, stdout, stderr } = await ptf(['verify', '--json', ...args], { cwd, input });
  const lines = stdout
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));
  return { status, stderr, lines, reasons: lines.map(({ reason = 'valid' }) => reason) };
}
