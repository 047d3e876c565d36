import assert from 'node:assert/strict';
import { X509Certificate } from 'node:crypto';
import { resolve } from 'node:path';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import semver from 'semver';
import { checkBundle } from '../../../src/bundle/check.js';
import { satisfies } from '../../../src/bundle/run/ranges.js';
import { splitBundle } from '../../../src/bundle/signature-block.js';
import { judgeSignature } from '../../../src/bundle/signer.js';
import { readArchive } from '../../../src/store/archive.js';
import { DEFAULT_STORE_LIMITS } from '../../../src/store/limits.js';
import { collect } from '../../../src/store/sink.js';
import { blockOf, withCommentLength } from '../../bundle/layouts.js';
import { tarOf, zipOf } from '../../store/packages.js';
import { manifestOf, sbomOf, smallBundle } from '../../support/bundles.js';
import { attempt, holds } from '../attempt.js';
import { nearBytes, nearDer, nearText, nearValue, someBytes } from '../near.js';
import { SAMPLES } from '../samples.js';

const [ZIP, DER] = [SAMPLES.bundle.zip, SAMPLES.bundle.signature].map((text) => Buffer.from(text, 'base64'));
const MARKS = ['MCPB_SIG_V1', 'MCPB_SIG_END', 'DXT_SIG_V1', 'DXT_SIG_END', 'PK\x05\x06'];

const laidOut = (ders) =>
  fc
    .tuple(ders, fc.constantFrom('MCPB', 'DXT'), fc.constantFrom(0, 30), fc.boolean())
    .map(([der, tool, padding, inComment]) => {
      const block = blockOf(der, { tool, size: blockOf(der, { tool }).length + padding });
      return { der, file: Buffer.concat([withCommentLength(ZIP, inComment ? block.length : 0), block]) };
    });
const stacked = (ders) =>
  fc
    .tuple(laidOut(ders), fc.array(ders, { maxLength: 4 }))
    .map(([{ file }, more]) => Buffer.concat([file, ...more.map((der) => blockOf(der))]));

export const signatureBlock = {
  runs: 400,
  inputs: fc.tuple(laidOut(someBytes()), nearBytes(stacked(someBytes()), MARKS)),
  check([sound, file]) {
    const parts = splitBundle(sound.file);
    assert.deepEqual([parts.zip, parts.signature.der], [ZIP, sound.der]);

    const { value, refusal } = attempt(() => splitBundle(file));
    if (refusal) return false;
    const { zip, signature } = value;
    assert.equal(signature !== undefined, /(MCPB|DXT)_SIG_END$/.test(file.toString('latin1')));
    if (!signature) assert.deepEqual(zip, file);
    // What is unpacked is covered by the signature, but for the length of the comment.
    const lengthAt = zip.lastIndexOf('PK\x05\x06') + 20;
    const blanked = (bytes) => Buffer.from(bytes.subarray(0, zip.length)).fill(0, lengthAt, lengthAt + 2);
    for (const content of signature?.contents ?? []) assert.deepEqual(blanked(content), blanked(zip));
    return true;
  },
};

const SIGNER = new X509Certificate(SAMPLES.bundle.signer).fingerprint256.replaceAll(':', '');
const fileOf = ({ file }) => file;

export const bundleSignature = {
  runs: 60,
  inputs: fc.oneof(
    nearBytes(laidOut(fc.constant(DER)).map(fileOf), MARKS),
    laidOut(nearBytes(fc.constant(DER))).map(fileOf),
    laidOut(nearDer(DER)).map(fileOf),
  ),
  async check(file) {
    const { zip, signature } = attempt(() => splitBundle(file)).value ?? {};
    if (!signature) return false;
    const { status, signer } = await judgeSignature(signature, SAMPLES.root, Date.parse(SAMPLES.time));
    if (zip.equals(ZIP) && signature.der.equals(DER) && signature.contents.some((each) => each.equals(ZIP)))
      assert.equal(status, 'valid');
    if (status !== 'invalid') assert.deepEqual(zip, ZIP);
    if (status === 'valid') assert.equal(signer.fingerprint, SIGNER);
    return status === 'valid';
  },
};

const LEFT_PAD = { name: 'left-pad', version: '1.3.0' };
const DOCUMENTS = {
  manifest: manifestOf({
    permissions: { filesystem: 'read', network: 'none' },
    compatibility: { platforms: ['linux'], runtimes: { node: '>=20' } },
    user_config: { place: { type: 'directory', title: 'Place', description: 'Where', default: ['/a'] } },
  }),
  sbom: sbomOf([LEFT_PAD]),
  package: { name: 'echo', dependencies: { 'left-pad': '1.3.0' } },
  'package-lock': {
    lockfileVersion: 3,
    packages: { '': {}, 'node_modules/left-pad': { ...LEFT_PAD, integrity: 'sha512-AAAA' } },
  },
};

export const bundleDocuments = {
  runs: 60,
  inputs: nearValue(fc.constant(DOCUMENTS), ['../x', '%', 'pkg:npm/%', 'python', '0.1', '^1', `\${x}`]),
  async check(documents) {
    const files = Object.entries(documents).map(([name, json]) => [`${name}.json`, JSON.stringify(json)]);
    // Whatever is wrong with a bundle is a finding in its verdict, and is never thrown.
    const { valid, errors, level } = await checkBundle(smallBundle({ files: Object.fromEntries(files) }));
    assert.equal(valid, errors.length === 0);
    if (!valid) assert.equal(level, 0);
    return valid;
  },
};

const CONTENTS = ['one', 'two'.repeat(200), ''];
const entries = fc
  .tuple(...CONTENTS.map((_, index) => nearText(fc.constant(`a/b${index}`), ['/', '\\', '..', '../', 'C:'])))
  .map((paths) => paths.map((path, index) => [path, CONTENTS[index], { mtime: new Date(0) }]));
const PLAIN = CONTENTS.map((content, index) => [`a/b${index}`, content, { mtime: new Date(0) }]);
const PACKERS = [zipOf, tarOf, (all) => gzipSync(tarOf(all))];

export const archive = {
  runs: 100,
  inputs: fc.oneof(
    ...PACKERS.flatMap((pack) => [entries.map(pack), nearBytes(fc.constant(pack(PLAIN)), ['..', '/'])]),
  ),
  async check(bytes) {
    const [paths, contents] = [[], []];
    const { refusal } = await attempt(() =>
      readArchive(bytes, DEFAULT_STORE_LIMITS, (path) => {
        paths.push(path);
        return collect((content) => contents.push(String(content)));
      }),
    );
    for (const path of paths) assert.equal(resolve('/top', path), `/top/${path}`);
    assert.equal(new Set(paths).size, paths.length);
    if (refusal) return false;
    assert.equal(contents.length, paths.length, 'a file was begun and not ended');
    // A zip has a checksum for each file, and a tar has none.
    if (bytes.includes('PK\x03\x04')) for (const content of contents) holds(CONTENTS.includes(content));
    return true;
  },
};

const bound = String.raw`v?[0-2](\.[0-2](\.[0-2]|\.x)?|\.[x*])?`;
const clause = String.raw`(\*|(>=|<=|[<>=^~])?${bound})`;
const clauses = `(${clause}( ${clause})?|${bound} - ${bound})`;
const NPM_RANGE = new RegExp(String.raw`^${clauses}( \|\| ${clauses})?$`);

export const versionRange = {
  runs: 400,
  inputs: fc.tuple(
    fc.stringMatching(/^[0-2]\.[0-2]\.[0-2]$/),
    nearText(fc.stringMatching(NPM_RANGE), [...'012.x*^~<>=, ', '||', ' - ', '!=', '-rc.1']),
  ),
  check([version, range]) {
    const verdict = satisfies(version, range);
    // Beyond these, we also read Python's ranges, and npm forgives more.
    if (NPM_RANGE.test(range)) assert.equal(verdict, semver.satisfies(version, range));
    return verdict !== undefined;
  },
};
