import { afterEach, expect, test, vi } from 'vitest';
import { printConformance } from '../../src/cli/conformance.js';
import { runConformance } from '../../src/conformance/run.js';
import { PublicKey } from '../../src/crypto/keys.js';
import { Custodian, Opener } from '../../src/index.js';
import { PolicySet } from '../../src/verify/policy.js';
import { NOW } from '../support/samples.js';

afterEach(() => {
  vi.restoreAllMocks();
  process.exitCode = undefined;
});

const replace = (type, method, replacement) => {
  const original = type.prototype[method];
  vi.spyOn(type.prototype, method).mockImplementation(function (...args) {
    return replacement(original.bind(this), ...args);
  });
};
const shareAnything = () => replace(Custodian, 'share', () => ({}));

test.each([
  ['nothing amiss', '', () => {}],
  ['signatures unchecked', 'ID-02 CR-04 EV-04 PL-02 DL-02', () => replace(PublicKey, 'verify', () => true)],
  [
    'missing profiles overlooked',
    'PL-03',
    () =>
      replace(PolicySet, 'select', (select, ...args) => ({ ...select(...args), missingProfile: undefined })),
  ],
  ['onward sharing unchecked', 'DX-04', shareAnything],
  [
    'protection unchecked',
    'DX-05',
    () => replace(Custodian, 'receive', (receive, data) => receive(data, { encrypted: true, signed: true })),
  ],
  ['data never deleted', 'DX-03', () => replace(Custodian, 'discard', () => {})],
  [
    'messages that cannot be opened',
    'ID-01 CR-01 CR-07 EV-01 PL-01 DL-01 DX-01 DX-03 DX-04 DX-05',
    () => replace(Opener, 'startEpoch', () => {}),
  ],
])('in a product with %s, the cases that fail are [%s]', async (_, ids, spoil) => {
  spoil();
  const results = await runConformance(NOW);
  expect(results.flatMap(({ id, passed }) => (passed ? [] : id)).join(' ')).toBe(ids);
});

test('a failure is shown, and gives the exit status 1', async () => {
  shareAnything();
  const write = vi.spyOn(process.stdout, 'write').mockReturnValue(true);
  await printConformance({});
  const printed = write.mock.calls.join('');
  expect(printed).toMatch(
    /^DX-04 {2}FAIL .*got .*"OnwardSharingAllowed":true.*\n.*\n31 of 32 cases pass\n$/m,
  );
  expect(process.exitCode).toBe(1);
});
