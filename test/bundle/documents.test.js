import { describe, expect, test } from 'vitest';
import { checkBareManifest, checkListing, isListing } from '../../src/bundle/document.js';
import { bundleHashes } from '../../src/bundle/listing.js';
import { launchOn } from '../../src/bundle/manifest.js';
import { manifestOf, nodeServer } from '../support/bundles.js';
import { edited } from '../support/values.js';

const only = (text) => [expect.stringContaining(text)];

describe('a manifest', () => {
  const check = (changes) => checkBareManifest(edited(manifestOf(), changes));
  const MTF = 'org.mpaktrust';
  const HOST = 'ai.nimblebrain/host';
  const entity = { name: 'note', prefix: 'nt', schema: 'note.json' };
  const upjack = (members) => ({
    _meta: {
      'ai.nimblebrain/upjack': { upjack_version: '0.1', namespace: 'apps/a', entities: [entity], ...members },
    },
  });

  test.each(['0.1', '0.2', '0.3', '0.4'])('of version %s gives the same model under each key', (version) => {
    for (const key of ['manifest_version', 'dxt_version', 'mcpb_version']) {
      const { valid, manifest } = check({ manifest_version: undefined, [key]: version });
      expect([valid, manifest]).toEqual([true, { ...check({}).manifest, manifestVersion: version }]);
    }
  });

  test('an override replaces each part whole', () => {
    const platform_overrides = { win32: { env: { B: '2' } }, darwin: { command: 'bun', args: [] } };
    const { manifest } = check({ server: nodeServer('a.js', { env: { A: '1' }, platform_overrides }) });
    const base = { command: 'node', args: [`\${__dirname}/a.js`], env: new Map([['A', '1']]) };
    expect(launchOn(manifest, 'linux')).toEqual(base);
    expect(launchOn(manifest, 'win32')).toEqual({ ...base, env: new Map([['B', '2']]) });
    expect(launchOn(manifest, 'darwin')).toEqual({ ...base, command: 'bun', args: [] });
  });

  test('grants only what it soundly declares', () => {
    const granted = (permissions) =>
      Object.entries(checkBareManifest(manifestOf({ permissions })).manifest.permissions).filter(
        ([, value]) => value !== 'none',
      );
    expect(granted(undefined)).toEqual([]);
    expect(granted({ network: 'outbound' })).toEqual([['network', 'outbound']]);
    expect(granted({ network: 'outbound', filesystem: 'all' })).toEqual([]);
  });

  test('options get their defaults', () => {
    const port = { type: 'number', title: 'Port', description: '', default: 80, max: 2n ** 60n };
    const expected = {
      type: 'number',
      default: 80,
      max: 2 ** 60,
      required: false,
      multiple: false,
      sensitive: false,
    };
    expect(check({ user_config: { port } }).manifest.userConfig.get('port')).toEqual(expected);
  });

  test.each([
    ['lacks the member "manifest_version"', { manifest_version: undefined }],
    ['two versions', { dxt_version: '0.1' }],
    ['must be one of 0.1, 0.2, 0.3, 0.4', { manifest_version: '1.0' }],
    ['did you mean "author"', { author: undefined, Author: { name: 'A' } }],
    ['"uv" needs manifest version 0.4', { 'server.type': 'uv' }],
    ['lacks the member "mcp_config"', { 'server.mcp_config': undefined }],
    ['args.0 must be of type string', { 'server.mcp_config.args': [1] }],
    ['undeclared member "files"', { _meta: { [MTF]: { mtf_version: '0.1', files: [] } } }],
    ['lacks the member "host_version"', { _meta: { [HOST]: {} } }],
    ['namespace must be', upjack({ namespace: 'notes' })],
    ['entities must not be empty', upjack({ entities: [] })],
    ['prefix must be two to four', upjack({ entities: [{ ...entity, prefix: 'n' }] })],
    ['two entities with the prefix', upjack({ entities: [entity, { ...entity, name: 'other' }] })],
    ['lacks the member "path"', upjack({ skills: [{ source: 'bundled' }] })],
  ])('has the error: %s', (error, changes) => {
    expect(check(changes)).toMatchObject({ valid: false, errors: only(error) });
  });

  test.each([
    ['"server.mcp_config.arg" is unknown; did you mean "args"', { 'server.mcp_config.arg': [] }],
    ['"constructor" is unknown', { constructor: 1 }],
    ['"icons" is unknown before version 0.3', { manifest_version: '0.2', icons: [] }],
    ['"mcpb_version" was withdrawn', { mcpb_version: '0.3' }],
    ['no "mcp_config"', { manifest_version: '0.4', 'server.type': 'uv', 'server.mcp_config': undefined }],
    ['undeclared option "toString"', { 'server.mcp_config.args': [`\${user_config.toString}`] }],
    ['"echo" is declared twice', { 'tools.1': { name: 'echo' } }],
    ['host version "2.0"', { _meta: { [HOST]: { host_version: '2.0', novelty: 1 } } }],
    ['no ui:// resource', { _meta: { [HOST]: { host_version: '1.0', primaryView: { resourceUri: 'a' } } } }],
  ])('has the warning: %s', (warning, changes) => {
    expect(check(changes)).toMatchObject({ valid: true, warnings: only(warning) });
  });

  test('with thousands of slips gets a bounded answer', () => {
    const slips = Object.fromEntries(Array.from({ length: 3000 }, (_, index) => [`slip${index}`, 1]));
    expect(check(slips).warnings.slice(100)).toEqual(['and 2900 more']);
  });
});

describe('a listing', () => {
  const schemaOf = (edition) => `https://schemas.example/${edition}/server.schema.json`;
  const HASH = 'ab'.repeat(32);
  const listing = {
    $schema: schemaOf('2025-12-11'),
    name: 'com.example/echo',
    description: 'Says it again',
    version: '1.0.0',
    packages: [
      {
        registryType: 'mcpb',
        identifier: 'https://github.com/acme/echo/releases/download/v1/echo.mcpb',
        version: '1.0.0',
        fileSha256: HASH,
        transport: { type: 'stdio' },
        packageArguments: [{ type: 'positional', valueHint: 'folder', isRepeated: true }],
      },
    ],
    remotes: [
      {
        type: 'sse',
        url: 'https://{tenant_id}.example.com/mcp',
        variables: { tenant_id: { isRequired: true } },
        headers: [
          { name: 'Authorization', value: 'Bearer {api_key}', variables: { api_key: { isSecret: true } } },
        ],
      },
    ],
    _meta: { 'io.modelcontextprotocol.registry/publisher-provided': { built_by: 'ci' } },
  };
  const check = (changes, options) => checkListing(edited(listing, changes), options);

  test('gives its packages and remotes', () => {
    const { listing: read, warnings } = check({}, { registryRules: true });
    expect([bundleHashes(read), warnings]).toEqual([[HASH], []]);
    const [{ variables, headers }] = read.remotes;
    expect(variables.get('tenant_id')).toMatchObject({ isRequired: true, isSecret: false, format: 'string' });
    expect(headers[0].variables.get('api_key').isSecret).toBe(true);
  });

  test('in snake case gives the same, with the names of variables untouched', () => {
    const text = JSON.stringify({ ...listing, $schema: schemaOf('2025-07-09') });
    const snake = JSON.parse(
      text.replace(/"[a-z]+[A-Z]\w*":/g, (key) => key.replace(/[A-Z]/, '_$&').toLowerCase()),
    );
    expect(snake.packages[0].file_sha256).toBe(HASH);
    expect(checkListing(snake).listing).toEqual(check({}).listing);
    snake.packages[0].fileSha256 = 'cd'.repeat(32);
    expect(checkListing(snake).errors).toEqual(only('both in snake case and in camel case'));
  });

  test.each([
    ['lacks the member "fileSha256"', { 'packages.0.fileSha256': undefined }],
    ['edition 2025-09-29 requires', { $schema: schemaOf('2025-09-29'), 'packages.0.version': undefined }],
    ['not "latest"', { 'packages.0.version': 'latest' }],
    ['a value or a valueHint', { 'packages.0.packageArguments.0.valueHint': undefined }],
    ['not "ftp://[redacted]@host"', { 'remotes.0.url': 'ftp://me:pw@host' }],
  ])('has the error: %s', (error, changes) => {
    expect(check(changes)).toMatchObject({ valid: false, errors: only(error) });
  });

  test.each([
    ['"^1.0.0" is not one fixed version', { 'packages.0.version': '^1.0.0' }],
    ['"1.x" is not one fixed version', { version: '1.x' }],
    [
      '"latest" is not one',
      { 'packages.0.registryType': 'oci', 'packages.0.identifier': 'acme/echo:latest' },
    ],
    ['of the type "cargo"', { 'packages.0.registryType': 'cargo' }],
    [
      'registry for npm',
      { 'packages.0.registryType': 'npm', 'packages.0.registryBaseUrl': 'https://a.example' },
    ],
    ['registry for oci', { 'packages.0.registryType': 'oci', 'packages.0.identifier': 'a.example/echo:1' }],
    [
      'release asset',
      { 'packages.0.identifier': 'https://github.com.example/a/b/releases/download/1/a.mcpb' },
    ],
    ['release asset', { 'packages.0.identifier': 'https://github.com/a/b/raw/main/a.mcpb' }],
    ['contain "mcp"', { 'packages.0.identifier': 'https://gitlab.com/a/b/-/releases/1/downloads/a.zip' }],
    ['must be https', { 'remotes.0.url': 'http://example.com' }],
    ['not local', { 'remotes.0.url': 'https://localhost:8443' }],
    ['not local', { 'remotes.0.url': 'https://127.1/mcp' }],
    ['not local', { 'remotes.0.url': 'https://[::1]/mcp' }],
    ['"tenant_id" of its URL is not declared', { 'remotes.0.variables': undefined }],
    ['over 4096 bytes', { _meta: { [Object.keys(listing._meta)[0]]: { text: 'é'.repeat(2048) } } }],
  ])("breaks only the registry's rule: %s (%#)", (error, changes) => {
    expect(check(changes).errors).toEqual([]);
    expect(check(changes, { registryRules: true }).errors).toEqual(only(error));
  });

  test('is told from a manifest', () => {
    const bare = { name: listing.name };
    expect([listing, bare, manifestOf(), { name: '@a/b' }, []].map(isListing)).toEqual([
      true,
      true,
      false,
      false,
      false,
    ]);
  });
});
