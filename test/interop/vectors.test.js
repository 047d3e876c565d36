import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { canonicalBytes } from '../../src/encoding/canonical.js';
import { parseJson } from '../../src/encoding/json.js';
import { INTEROP } from '../support/index.js';
import { folderWith, verifyIn } from '../support/verify-command.js';

const vector = (...path) => readFileSync(join(INTEROP, 'mpai/vectors', ...path));
const [A, B] = ['A-each-instance', 'B-chain'];
const [OK, BROKEN] = ['valid', 'BrokenChain'];

describe.skipIf(!INTEROP)("MPAI's vectors", () => {
  test('the canonical cases come out byte for byte', () => {
    const cases = JSON.parse(vector('canonical.json'));
    expect(cases).toHaveLength(5);
    for (const { input, canonical } of cases)
      expect(canonicalBytes(parseJson(input))).toEqual(Buffer.from(canonical));
  });

  test.each([[A, 1, 'instance'], ...[1, 2, 3, 4, 5, 6, 7].map((k) => [B, k, 'decompressed'])])(
    '%s, instance %i has its canonical bytes',
    (set, k, name) => {
      expect(canonicalBytes(parseJson(vector('bout', set, `instance-${k}.json`)))).toEqual(
        vector('bout', set, `${name}-${k}.canon`),
      );
    },
  );

  // Each digit is an instance, and 0 the Bout.
  test.each([
    ['whole', A, '012', {}, [OK, OK, OK]],
    ['whole', B, '01234567', {}, Array(8).fill(OK)],
    ['at their own time', B, '0123', { at: '2025-11-06T03:33:20Z' }, [OK, OK, OK, OK]],
    ['an hour late', A, '01', { at: '2025-11-06T04:33:20Z' }, ['StaleMessage', BROKEN]],
    ['with the other key', A, '01', { keyOf: B }, ['InvalidMessageSignature', BROKEN]],
    ['altered', A, '012', { altered: '2' }, [OK, OK, 'InvalidMessageSignature']],
    ['with the Bout altered', B, '01', { altered: '0' }, ['InvalidMessageSignature', BROKEN]],
    ['altered where unsigned', B, '0123', { altered: '2' }, [OK, BROKEN, 'InvalidMessageHash', BROKEN]],
    ['altered where signed', B, '0123', { altered: '3' }, [OK, BROKEN, BROKEN, 'InvalidMessageSignature']],
    ['with a gap', A, '02', {}, [OK, 'OutOfOrderMessage']],
    ['with a gap', B, '012356', {}, [OK, OK, OK, OK, 'OutOfOrderMessage', BROKEN]],
    ['reordered', A, '021', {}, [OK, 'OutOfOrderMessage', OK]],
    ['reordered', B, '0213', {}, [OK, 'OutOfOrderMessage', BROKEN, BROKEN]],
    ['with an unsigned tail', B, '012345', {}, [OK, OK, OK, OK, 'UnsignedMessage', 'UnsignedMessage']],
  ])('ptf verify, %s: %s %s', async (_, set, order, { at, altered, keyOf = set }, reasons) => {
    const files = { key: vector('bout', keyOf, 'test-key.public.spki.hex') };
    for (const k of order) {
      const text = String(vector('bout', set, k === '0' ? 'bout.json' : `instance-${k}.json`));
      files[k] = k === altered ? text.replace('"FlagsByte":         3', '"FlagsByte": 1') : text;
    }
    const result = await verifyIn(folderWith(files), [...order, '--key', 'key', ...(at ? ['--at', at] : [])]);
    expect(result).toMatchObject({ reasons, status: reasons.every((reason) => reason === OK) ? 0 : 1 });
  });
});
