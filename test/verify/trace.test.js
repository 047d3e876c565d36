import { expect, test } from 'vitest';
import { readAnchor } from '../../src/objects/anchor.js';
import { END_OF_TRACE, TraceWriter } from '../../src/objects/trace.js';
import { TraceChecker } from '../../src/verify/trace.js';
import { party } from '../support/parties.js';
import { anchor } from '../support/pipeline.js';
import { ISSUER, NOW, resigned } from '../support/samples.js';
import { edited, outcome } from '../support/values.js';

const TRUSTED = readAnchor(anchor(ISSUER));
const STEP = {
  OperationType: 'VerifySignature',
  TargetType: 'CII',
  Status: 'Success',
  time: NOW,
  actor: 'a',
};

function trace(target, by = ISSUER) {
  const writer = new TraceWriter({ ...TRUSTED, ...by });
  return ['one', 'two', END_OF_TRACE].map((description) => writer.add({ ...STEP, target, description }));
}
const [first, second, last] = trace('t');
const failed = { 'TrustOperation.Status': 'Failure' };

test.each([
  ['a whole trace', /^accepted/, true, [first, second, last]],
  ['one cut short', /^accepted/, false, [first, second]],
  ['an altered record', /record 2: the signature of the record/, false, [first, edited(second, failed)]],
  [
    'an altered operation',
    /record 2: the signature of its Trust Operation/,
    false,
    [first, resigned(second, failed)],
  ],
  ['a removed record', /record 2: record 3 stands there/, false, [first, last]],
  ['a record of another trace', /record 2: it does not follow/, false, [first, trace('u')[1]]],
  ["a stranger's trace", /record 1: its signer/, false, trace('t', party('stranger'))],
])('%s gives %s, and complete is %s', (_, result, complete, records) => {
  const checker = new TraceChecker([TRUSTED]);
  const check = () => {
    for (const record of records) checker.add(() => record);
  };
  expect(outcome(check)).toMatch(result);
  expect(checker.complete).toBe(complete);
});
