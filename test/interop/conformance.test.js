import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CASES } from '../../src/conformance/cases.js';
import { runConformance } from '../../src/conformance/run.js';
import { INTEROP } from '../support/index.js';
import { NOW } from '../support/samples.js';

test.skipIf(!INTEROP)("the cases are MPAI's, and each ends as MPAI's file expects", async () => {
  const file = join(INTEROP, 'mpai/schemas/PTF/V1.0/data/CTFConformanceTesting.json');
  const { Tests } = JSON.parse(readFileSync(file, 'utf8'));
  const results = await runConformance(NOW);
  expect(results.map(({ id }) => id)).toEqual(Object.keys(Tests));
  for (const [index, { id, expected, observed }] of results.entries()) {
    const { Preconditions, Inputs, Expected } = Tests[id];
    const theirs = Object.assign({}, ...Object.values(Expected));
    expect({ expected, observed }, id).toMatchObject({ expected: theirs, observed: theirs });
    const { operation = 'ReceiveDatasetX', terms } = CASES[index].scenario;
    expect(terms, id).toEqual(Preconditions.DEM);
    if (Inputs.TrustRequest) expect(operation, id).toBe(Inputs.TrustRequest.Operation);
    if (Preconditions.TrustResponse) expect(observed.FinalStatus, id).toBe(Preconditions.TrustResponse);
  }
});
