import { expect, test } from 'vitest';
import { ptf } from '../support/index.js';

test('it prints a line for each case, and the count', async () => {
  const { status, stdout, stderr } = await ptf(['conformance']);
  expect([status, stderr]).toEqual([0, '']);
  expect(stdout).toMatch(/^([A-Z]{2}-0\d {2}pass .*\n){32}32 of 32 cases pass\n$/);
  expect(stdout).toMatch(/^PL-04 .* Failure: PolicyViolation:RequiredRole$/m);
});

test('--json gives what was expected and what was seen', async () => {
  const { passed, failed, cases } = JSON.parse((await ptf(['conformance', '--json'])).stdout);
  expect([passed, failed]).toEqual([32, 0]);
  expect(cases.find(({ id }) => id === 'DL-03').observed).toEqual({
    IdentityVerification: 'pass',
    CredentialVerification: 'fail',
    FinalStatus: 'Failure',
    Reason: 'ExpiredInstanceCredential',
    DataSent: false,
  });
});
