import { existsSync, mkdirSync, readdirSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { onDisk } from '../encoding/files.js';
import { TrustError, within } from '../errors.js';
import { createFile } from './new-files.js';
import { report } from './output.js';

/** Its extension makes it a module without a package.json, and the Controller provides what it imports. */
const ENTRY = 'index.mjs';

const CODE = `import { defineAim } from 'mpai-ptf/aim';

// Called with one value from each input port in aim.json. It returns values by output port.
export default defineAim(({ Text }) => {
  return { Result: Text.toUpperCase() };
});
`;

export function initAim(folder: string, { json }: { json?: boolean }): void {
  const present = within(folder, () =>
    onDisk(() => {
      if (!existsSync(folder)) mkdirSync(folder, { recursive: true });
      return readdirSync(folder);
    }),
  );
  // All that is in a module's folder is measured as its code, and the module can read it.
  if (present.some((name) => name !== '.git' && name !== '.DS_Store'))
    throw new TrustError('InvalidSetting', `${folder} is not empty; a module needs a folder of its own`);
  const name = nameOf(folder);
  const files = {
    'aim.json': `${JSON.stringify(metadata(name), null, 2)}\n`,
    [ENTRY]: CODE,
    'sample.txt': 'Hello, world.\n',
  };
  for (const [file, content] of Object.entries(files)) createFile(join(folder, file), content);
  const path = folder.startsWith('-') ? `./${folder}` : folder;
  report(json, { name, folder, files: Object.keys(files) }, [
    `The module ${name} is in ${join(folder, ENTRY)}, and its ports are in aim.json. Run it with:`,
    `  ptf run ${shellWord(path)} --input ${shellWord(`Text=${join(path, 'sample.txt')}`)}`,
  ]);
}

/** `word-count` gives WordCount. */
function nameOf(folder: string): string {
  const words = basename(resolve(folder))
    .normalize('NFC')
    .match(/[\p{L}\p{N}]+/gu) ?? ['Module'];
  return words.map((word) => word.replace(/^./u, (first) => first.toUpperCase())).join('');
}

function metadata(Name: string): object {
  return {
    Header: 'AIF-AMM-V3.0',
    Identifier: { ImplementerID: 'example', Specification: { Name, Version: '1.0' } },
    APIProfile: 'Secure',
    Description: 'Turns a text into capitals.',
    Ports: [
      { Name: 'Text', Direction: 'InputOutput', RecordType: 'string' },
      { Name: 'Result', Direction: 'OutputInput', RecordType: 'string' },
    ],
    Implementations: [{ BinaryName: ENTRY }],
  };
}

function shellWord(text: string): string {
  return /^[\w./=-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}
