import { cpSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { zipOf } from '../store/packages.js';
import { issueCertificate } from './certificates.js';
import { ROOT, tempFolder } from './index.js';

/** A manifest that earns level 1 beside `bundleFiles`' SBOM. `permissions` go into an MTF block. */
export function manifestOf({ permissions, ...members } = {}) {
  return {
    manifest_version: '0.3',
    name: '@acme/echo',
    version: '1.0.0',
    description: 'Says it again',
    author: { name: 'Acme', email: 'tools@acme.example' },
    server: nodeServer('server/index.js'),
    tools: [{ name: 'echo', description: 'Returns its input' }],
    ...(permissions && { _meta: { 'org.mpaktrust': { mtf_version: '0.1', permissions } } }),
    ...members,
  };
}

export function nodeServer(entry, { args = [], ...config } = {}) {
  const mcp_config = { command: 'node', args: [`\${__dirname}/${entry}`, ...args], ...config };
  return { type: 'node', entry_point: entry, mcp_config };
}

export function sbomOf(packages = []) {
  const components = packages.map(({ name, version }) => ({
    type: 'library',
    name,
    version,
    purl: `pkg:npm/${name.replace('@', '%40')}@${version}`,
  }));
  return { bomFormat: 'CycloneDX', specVersion: '1.5', components };
}

/**
 * A small bundle as `[path, content]` entries. `manifest` holds members for `manifestOf`. In `files`, an object
 * is written as JSON, and `undefined` leaves the file out. Its server does nothing unless it is replaced.
 */
export function bundleFiles({ manifest, files } = {}) {
  const all = {
    'manifest.json': manifestOf(manifest),
    'server/index.js': '',
    'sbom.json': sbomOf(),
    ...files,
  };
  const isRaw = (content) => typeof content === 'string' || Buffer.isBuffer(content);
  return Object.entries(all)
    .filter(([, content]) => content !== undefined)
    .map(([path, content]) => [path, isRaw(content) ? content : JSON.stringify(content, null, 2)]);
}

/** The same as the bytes of an unsigned .mcpb. */
export function smallBundle(options) {
  return zipOf(bundleFiles(options));
}

/** The same as a folder. */
export function bundleFolder(options) {
  const folder = tempFolder();
  for (const [path, content] of bundleFiles(options)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), content);
  }
  return folder;
}

/** An RSA certificate, as the official tool needs. Trust its `pem`, or that of its `issuer`. */
export function newSigner(options) {
  return issueCertificate({ subject: 'Acme Tools', algorithm: 'RSA', ...options });
}

/** Bytes signed by the official tool. */
export async function signBundle(bytes, signer, intermediates = []) {
  const { signMcpbFile } = await import('@anthropic-ai/mcpb/node');
  const folder = tempFolder();
  const save = (name, content) => {
    writeFileSync(join(folder, name), content);
    return join(folder, name);
  };
  const file = save('bundle.mcpb', bytes);
  const chain = intermediates.map(({ pem }, index) => save(`${index}.pem`, pem));
  signMcpbFile(file, save('cert.pem', signer.pem), save('key.pem', signer.keyPem), chain);
  return readFileSync(file);
}

/** The bytes of a folder, packed by the official tool. */
export async function packBundle(folder) {
  const { packExtension } = await import('@anthropic-ai/mcpb/cli');
  const outputPath = join(tempFolder(), 'bundle.mcpb');
  if (!(await packExtension({ extensionPath: folder, outputPath, silent: true })))
    throw new Error('the official tool refused to pack the folder');
  return readFileSync(outputPath);
}

const option = (type, more) => ({
  type,
  title: 'Place',
  description: 'Where to work',
  required: true,
  ...more,
});
const REAL_SERVERS = {
  memory: {
    config: { env: { MEMORY_FILE_PATH: `\${user_config.memory_file}` } },
    user_config: { memory_file: option('file') },
    tools: `create_entities create_relations add_observations delete_entities delete_observations
      delete_relations read_graph search_nodes open_nodes`,
  },
  filesystem: {
    config: { args: [`\${user_config.allowed_directories}`] },
    user_config: { allowed_directories: option('directory', { multiple: true }) },
    tools: `read_file read_text_file read_media_file read_multiple_files write_file edit_file create_directory
      list_directory list_directory_with_sizes directory_tree move_file search_files get_file_info
      list_allowed_directories`,
    // One bundle with everything in it is enough. This one lacks what a server on stdio never loads.
    unused:
      /\/(?:express[\w-]*|@?hono|jose|cors|raw-body|dist\/cjs|zod\/src)(?:\/|$)|\/zod\/.*\.cjs$|\.(?:ts|md)$/,
  },
};

/**
 * The real server `memory` (option `memory_file`) or `filesystem` (option `allowed_directories`) with its
 * dependencies, packed by the official tool, and signed by it if there is a `signer`. It takes some seconds.
 */
export async function realBundle(name, { signer, manifest, files } = {}) {
  const { config, user_config, tools, unused } = REAL_SERVERS[name];
  const home = `node_modules/@modelcontextprotocol/server-${name}`;
  const isUsed = (path) => !unused?.test(`/${relative(ROOT, path)}`);
  const packages = withDependencies(join(ROOT, home), isUsed);
  const folder = bundleFolder({
    manifest: {
      name: `@modelcontextprotocol/server-${name}`,
      description: `The reference ${name} server`,
      server: nodeServer(`${home}/dist/index.js`, config),
      user_config,
      tools: tools.split(/\s+/).map((tool) => ({ name: tool, description: tool.replaceAll('_', ' ') })),
      permissions: { filesystem: 'write', environment: 'read' },
      ...manifest,
    },
    files: { 'server/index.js': undefined, 'sbom.json': sbomOf([...packages.values()]), ...files },
  });
  for (const source of packages.keys()) {
    // The tool would leave these out, and nested packages are copied in their own turn.
    const filter = (path) =>
      isUsed(path) && !/\.map$|\.d\.[cm]?ts$/.test(path) && path !== join(source, 'node_modules');
    cpSync(source, join(folder, relative(ROOT, source)), { recursive: true, filter });
  }
  const bytes = await packBundle(folder);
  return signer ? signBundle(bytes, signer) : bytes;
}

/** The package.json of an installed package and of all that it needs, by folder. */
function withDependencies(folder, isUsed, found = new Map()) {
  if (found.has(folder) || !isUsed(folder)) return found;
  found.set(folder, JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')));
  for (const name of Object.keys(found.get(folder).dependencies ?? {})) {
    let from = folder;
    while (!existsSync(join(from, 'node_modules', name)) && from !== dirname(from)) from = dirname(from);
    withDependencies(join(from, 'node_modules', name), isUsed, found);
  }
  return found;
}
