// Ways to take one sample. Each returns a sampler, `async ({ ms, clock }) => number`, which the runner
// calls once a round: `ms` is how long to measure, and `clock` gives the time in milliseconds.

const LARGEST_BATCH = 4096;

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** Ends the run unless a result is right. It is cheap enough for the loop that is timed. */
export function check(isRight, what) {
  if (!isRight) throw new Error(`wrong result: ${what}`);
}

/**
 * Operations a second, in batches that grow to fit the round. `prepare(count)` makes the inputs of
 * a batch, and is not timed; `work(inputs, count)` does `count` operations, and checks each.
 */
export function batchRate(work, { prepare = () => undefined, largestBatch = LARGEST_BATCH } = {}) {
  let count = 1;
  return async ({ ms, clock }) => {
    let done = 0;
    let spent = 0;
    while (spent < ms) {
      const inputs = await prepare(count);
      const began = clock();
      await work(inputs, count);
      const took = clock() - began;
      done += count;
      spent += took;
      if (took < ms / 8) count = Math.min(count * 2, largestBatch);
    }
    return (done / spent) * 1000;
  };
}

/** Operations a second, one at a time. `input(serial)` is not timed, and no serial comes twice. */
export function rate(work, { input = (serial) => serial, largestBatch } = {}) {
  let serial = 0;
  const prepare = async (count) => {
    const inputs = [];
    while (inputs.length < count) inputs.push(await input(serial++));
    return inputs;
  };
  const workThrough = async (inputs) => {
    for (const next of inputs) {
      const result = work(next);
      if (result instanceof Promise) await result;
    }
  };
  return batchRate(workThrough, { prepare, largestBatch });
}

/** The median milliseconds of one operation, always by the wall clock. `input` is as for `rate`. */
export function latency(work, { input = (serial) => serial } = {}) {
  let serial = 0;
  return async ({ ms }) => {
    const delays = [];
    const end = performance.now() + ms;
    do {
      const next = await input(serial++);
      const began = performance.now();
      await work(next);
      delays.push(performance.now() - began);
    } while (performance.now() < end);
    return median(delays);
  };
}

/** Turns a sampler of operations a second into one of milliseconds an operation. */
export const timeEach = (sampler) => async (round) => 1000 / (await sampler(round));

/** A size in MiB, from a function that gives it in bytes. */
export const memory = (bytes) => async () => (await bytes()) / 2 ** 20;
