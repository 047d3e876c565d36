// A target has `inputs`, a `check` that throws on a finding and says whether the parser accepted, and its
// number of `runs` in CI. run.js asks for longer runs through PTF_FUZZ.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { seeded } from '../support/values.js';

const asked = process.env.PTF_FUZZ && JSON.parse(process.env.PTF_FUZZ);
const files = Object.values(import.meta.glob('./targets/*.js', { eager: true }));
const TARGETS = Object.assign({}, ...files);
const names = asked?.names.length > 0 ? asked.names : Object.keys(TARGETS);

function settingsOf({ runs }) {
  if (!asked) return seeded(runs);
  const { seed, path, seconds } = asked;
  if (path) return { seed, path, numRuns: 1, endOnFailure: true };
  return { seed, numRuns: Number.POSITIVE_INFINITY, interruptAfterTimeLimit: seconds * 1000 };
}

test.each(names)('%s', asked ? { timeout: 0 } : {}, async (name) => {
  const target = TARGETS[name] ?? expect.fail(`the targets are ${Object.keys(TARGETS).join(', ')}`);
  const counts = { accepted: 0, refused: 0 };
  const property = fc.asyncProperty(target.inputs, async (input) => {
    counts[(await target.check(input)) ? 'accepted' : 'refused']++;
  });
  const { failed, seed, counterexample, counterexamplePath, errorInstance } = await fc.check(
    property,
    settingsOf(target),
  );
  if (failed) {
    const input = fc.stringify(counterexample?.[0]).slice(0, 2000);
    const replay = `npm run fuzz -- ${name} --seed=${seed} --path=${counterexamplePath}`;
    throw new Error(`a finding on ${input}\nReplay: ${replay}`, { cause: errorInstance });
  }
  if (asked) console.log(`${name}: ${counts.accepted} accepted, ${counts.refused} refused, seed ${seed}`);
  // Inputs that nearly all pass, or nearly all fail, would test little.
  else expect(Math.min(counts.accepted, counts.refused)).toBeGreaterThan(target.runs / 20);
});
