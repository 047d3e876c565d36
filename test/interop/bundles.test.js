import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import Ajv from 'ajv';
import Ajv2020 from 'ajv/dist/2020.js';
import addFormats from 'ajv-formats';
import { describe, expect, test } from 'vitest';
import { checkBundle } from '../../src/bundle/check.js';
import { checkBareManifest, checkListing, isListing } from '../../src/bundle/document.js';
import { manifestOf, smallBundle } from '../support/bundles.js';
import { INTEROP } from '../support/index.js';
import { pathsOf, valueAt } from '../support/values.js';

const read = (path) => JSON.parse(readFileSync(join(INTEROP, 'mcp', path), 'utf8'));
const samples = (kind) =>
  readdirSync(join(INTEROP, 'mcp/manifests'))
    .filter((name) => name.endsWith(`.${kind}.json`))
    .map((name) => read(`manifests/${name}`));

function schema(name) {
  const json = read(`schemas/${name}.schema.json`);
  const ajv = new (json.$schema.includes('2020') ? Ajv2020 : Ajv)({ strict: false });
  return addFormats(ajv).compile(json);
}

/** The value with each member dropped or replaced, and with a member added to each object. Long lists are sampled. */
function* mutants(value) {
  const paths = pathsOf(value).filter((path) => !path.some((step) => Number(step) > 1));
  const changes = paths.flatMap((path) => [undefined, 'odd', -7.5, true, [], {}].map((by) => [path, by]));
  for (const path of [[], ...paths])
    if (valueAt(value, path).constructor === Object) changes.push([[...path, 'novelty'], {}]);
  for (const [path, by] of changes) {
    const mutant = structuredClone(value);
    const parent = valueAt(mutant, path.slice(0, -1));
    if (by !== undefined) parent[path.at(-1)] = by;
    else if (Array.isArray(parent)) parent.splice(path.at(-1), 1);
    else delete parent[path.at(-1)];
    yield { mutant, change: `${path.join('.')} = ${JSON.stringify(by)}` };
  }
}

/** The changes on which two judges differ. */
function disagreements(values, ours, theirs) {
  const differing = new Set();
  const verdicts = new Set();
  for (const value of values)
    for (const { mutant, change } of mutants(value)) {
      verdicts.add(theirs(mutant));
      if (ours(mutant) !== theirs(mutant)) differing.add(`${change}: ${ours(mutant)}`);
    }
  expect(verdicts.size).toBeGreaterThan(1);
  return [...differing];
}

describe.skipIf(!INTEROP)('real MCP files', () => {
  test('all 15 manifests pass, with a warning exactly where the strict schema refuses', async () => {
    const { MANIFEST_SCHEMAS } = await import('@anthropic-ai/mcpb/browser');
    const manifests = samples('manifest');
    expect(manifests).toHaveLength(15);
    for (const json of manifests) {
      const { errors, warnings, manifest } = checkBareManifest(json);
      const isStrict = MANIFEST_SCHEMAS[manifest.manifestVersion].safeParse(json).success;
      expect([json.name, isListing(json), errors, warnings.length === 0]).toEqual([
        json.name,
        false,
        [],
        isStrict,
      ]);
    }
  });

  test("all 7 listings are read, and keep the registry's rules", () => {
    const listings = samples('server');
    expect(listings).toHaveLength(7);
    for (const json of listings) {
      const { errors, listing } = checkListing(json, { registryRules: true });
      expect([isListing(json), errors]).toEqual([true, []]);
      expect(listing.remotes.map(({ url }) => url)).toEqual((json.remotes ?? []).map(({ url }) => url));
    }
  });

  test("reports pass MTF's schema, and no real tool description is flagged", async () => {
    const isReport = schema('mtf-report');
    for (const json of [...samples('manifest'), manifestOf(), manifestOf({ version: 'one' })]) {
      const files = { 'manifest.json': json, 'key.txt': `ghp_${'Kq7'.repeat(12)}` };
      const { report } = await checkBundle(smallBundle({ files }));
      expect(isReport(report), JSON.stringify(isReport.errors)).toBe(true);
      expect(report.domains.capability_declaration.controls['CD-03'].status).not.toBe('fail');
    }
  });

  test('changed manifests get the verdict of the official schemas', async () => {
    const { MANIFEST_SCHEMAS, MANIFEST_SCHEMAS_LOOSE } = await import('@anthropic-ai/mcpb/browser');
    const passes = (schemas, json) =>
      schemas[json.manifest_version ?? json.dxt_version]?.safeParse(json).success;
    const theirs = (json) => {
      if (passes(MANIFEST_SCHEMAS, json)) return 'clean';
      return passes(MANIFEST_SCHEMAS_LOOSE, json) ? 'warning' : 'error';
    };
    const ours = (json) => {
      const { valid, warnings } = checkBareManifest(json);
      if (!valid) return 'error';
      // The schemas do not see whether an option is declared.
      return warnings.some((warning) => !warning.includes('undeclared option')) ? 'warning' : 'clean';
    };
    const manifests = samples('manifest').map(({ _meta, ...json }) => json);
    expect(disagreements(manifests, ours, theirs)).toEqual([]);
  });

  test('changed listings get the verdict of the official schema', () => {
    // The schema cannot tell editions apart, and lets a bundle go without its hash.
    const listings = samples('server').map(({ $schema, ...json }) => json);
    const ours = (json) =>
      checkListing(json).errors.every((error) => error.includes('is a bundle, and lacks'));
    expect(disagreements(listings, ours, schema('server'))).toEqual([]);
  });

  test.each([
    [
      'org.mpaktrust',
      'mtf-extension',
      {
        mtf_version: '0.1',
        level: 3,
        credentials: [
          {
            provider: 'a',
            scopes: ['b'],
            justification: 'c',
            token_handling: { storage: 'disk', max_lifetime_seconds: 1, refresh: false },
          },
        ],
        source: { commit: 'a'.repeat(40), signed: true },
        build: { builder: 'ci', reproducible: true },
        signature: {
          type: 'gpg',
          bundle_path: 'a',
          signature_path: 'b',
          public_key: 'c',
          signer_identity: 'mailto:a@b.example',
        },
        attestation: {
          type: 'https://slsa.dev/provenance/v1',
          bundle_path: 'a',
          bundle_url: 'https://a.example',
        },
        scorecard: {
          score: 7,
          scan_date: '2026-01-31',
          checks: { Fuzzing: -1 },
          report_url: 'https://a.example',
        },
      },
    ],
    [
      'ai.nimblebrain/host',
      'nimblebrain-host',
      {
        host_version: '1.1',
        host_capabilities: { files: { required: true } },
        primaryView: { resourceUri: 'ui://a' },
        placements: [{ slot: 'main', resourceUri: 'ui://a', size: 'full' }],
        briefing: {
          priority: 'low',
          facets: [
            {
              name: 'a',
              label: 'A',
              type: 'kpi',
              tool: 't',
              tool_input: {},
              query: {},
              metric: 'sum',
              entity: 'e',
            },
          ],
        },
      },
    ],
  ])('changed %s blocks get the verdict of their schema', (key, name, full) => {
    const blocks = [full, ...samples('manifest').flatMap(({ _meta }) => _meta?.[key] ?? [])];
    const ours = (block) => checkBareManifest(manifestOf({ _meta: { [key]: block } })).valid;
    expect(blocks.map(ours)).not.toContain(false);
    expect(disagreements(blocks, ours, schema(name))).toEqual([]);
  });
});
