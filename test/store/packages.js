import { createPrivateKey, createPublicKey, randomBytes } from 'node:crypto';
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32, deflateRawSync } from 'node:zlib';
import { Header } from 'tar';
import { onTestFinished, vi } from 'vitest';
import { sha256Hex } from '../../src/crypto/hash.js';
import { importSigner } from '../../src/crypto/import.js';
import { signStatement } from '../../src/objects/statement.js';
import { pack } from '../../src/store/pack.js';
import { Store } from '../../src/store/store.js';
import { ADMIN, openAuthority } from '../support/authority.js';
import { EXAMPLE, tempFolder } from '../support/index.js';

export const MANIFEST = 'ptf-package.json';

const ED25519_PKCS8 = Buffer.from('302e020100300506032b657004220420', 'hex');

export function newPublisher(seed = randomBytes(32)) {
  const key = createPrivateKey({ key: Buffer.concat([ED25519_PKCS8, seed]), format: 'der', type: 'pkcs8' });
  const privateKey = key.export({ type: 'pkcs8', format: 'pem' });
  const publicKey = createPublicKey(key).export({ type: 'spki', format: 'pem' });
  return { privateKey, publicKey, signer: importSigner(privateKey) };
}

/** Its key is fixed, so that a test which damages a compressed archive damages the same bytes at each run. */
export const ACME = newPublisher(Buffer.alloc(32, 1));

/** A copy of the example workflow, with further files. */
export function exampleFolder(files = {}) {
  const folder = join(tempFolder(), 'example');
  cpSync(EXAMPLE, folder, { recursive: true });
  for (const [path, content] of Object.entries(files)) writeFileSync(join(folder, path), content);
  return folder;
}

export async function packed({ files, by = ACME, ...options } = {}) {
  return (await pack(exampleFolder(files), by.signer, options)).archive;
}

/** The example as `[path, content]` entries, under a manifest that `pack` might refuse to sign. */
export function signedEntries({ files = {}, fields, executable = [] } = {}) {
  const example = readdirSync(EXAMPLE, { recursive: true }).filter((path) => path.includes('.'));
  const all = {
    ...Object.fromEntries(example.map((path) => [path, readFileSync(join(EXAMPLE, path))])),
    ...files,
  };
  const entries = Object.entries(all).filter(([, content]) => content !== undefined);
  const manifest = signStatement(
    { id: ACME.signer.publicKey.fingerprint, signer: ACME.signer },
    {
      Type: 'mpai-ptf/package-manifest',
      Name: 'Redaction',
      PackageVersion: '1.0.0',
      Workflow: 'workflow.json',
      Files: entries.map(([Path, content]) => ({
        Path,
        SHA256: sha256Hex(Buffer.from(content)),
        Executable: executable.includes(Path),
      })),
      ...fields,
    },
  );
  return [...entries, [MANIFEST, JSON.stringify(manifest)]];
}

/** Entries are `[path, content, header fields]`, and are written as they are. */
export function tarOf(entries) {
  const blocks = entries.flatMap(([path, content = '', fields]) => {
    const body = Buffer.from(content);
    const header = new Header({ path, size: body.length, mode: 0o644, type: 'File', ...fields });
    header.encode();
    return [header.block, body, Buffer.alloc(-body.length & 511)];
  });
  return Buffer.concat([...blocks, Buffer.alloc(1024)]);
}

/** The same for zip, whose fields are a `mode` and a claimed `size`. */
export function zipOf(entries) {
  const words = (...values) => Buffer.from(Uint32Array.from(values).buffer);
  const halves = (...values) => Buffer.from(Uint16Array.from(values).buffer);
  let files = Buffer.alloc(0);
  let index = Buffer.alloc(0);
  for (const [path, content = '', { mode = 0, size } = {}] of entries) {
    const [name, body] = [Buffer.from(path), Buffer.from(content)];
    const data = deflateRawSync(body);
    const common = [
      halves(20, 0, 8, 0, 33),
      words(crc32(body), data.length, size ?? body.length),
      halves(name.length, 0),
    ];
    const place = [halves(0, 0, 0), words(mode << 16, files.length)];
    index = Buffer.concat([index, words(0x02014b50), halves(0x314), ...common, ...place, name]);
    files = Buffer.concat([files, words(0x04034b50), ...common, name, data]);
  }
  const end = [
    words(0x06054b50),
    halves(0, 0, entries.length, entries.length),
    words(index.length, files.length),
  ];
  return Buffer.concat([files, index, ...end, halves(0)]);
}

/** A Store that trusts ACME. `leftovers` lists what it has in the temporary folder. */
export async function openStore({ data, ...options } = {}) {
  const opened = await openAuthority({ data });
  const store = new Store(opened.authority, options);
  await store.publishers.trust('acme', { publicKey: ACME.publicKey }, ADMIN);
  const scratch = tempFolder();
  vi.stubEnv('TMPDIR', scratch);
  onTestFinished(() => vi.unstubAllEnvs());
  return {
    ...opened,
    store,
    admit: (archive) => store.admit(archive, ADMIN),
    leftovers: () => readdirSync(scratch).filter((name) => !name.startsWith('ptf-test-')),
  };
}
