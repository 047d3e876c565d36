import { isObject } from '../encoding/json.js';
import { validate } from '../encoding/validate.js';
import { quote, TrustError } from '../errors.js';
import { isDriftBaseline } from '../generated/drift-baseline.js';
import type { CategoricalFeature, DriftBaseline, NumericFeature } from '../generated/types.js';

export type { DriftBaseline };

type Feature = NumericFeature | CategoricalFeature;
type Bins = Omit<NumericFeature, 'Counts'> | Omit<CategoricalFeature, 'Counts'>;

const QUANTILES = 10;
const MOST_CATEGORIES = 32;
const WINDOW = { usual: 1000, most: 100_000 } as const;
const LEAST_SHARE = 0.0001;

/** Sums up training data: numbers in deciles, and text in its commonest values, which it shows as they are. */
export function createBaseline(samples: Record<string, readonly (number | string)[]>): DriftBaseline {
  if (!isObject(samples)) invalid('the samples must be an object with an array for each feature');
  const Features = Object.entries(samples).map(([name, values]): Feature => {
    const bins = chooseBins(name, values);
    return {
      ...bins,
      Counts: tally(
        bins,
        values.map((value) => binOf(bins, value)),
      ),
    };
  });
  return validate(
    isDriftBaseline,
    { Type: 'mpai-ptf/drift-baseline', Version: 1, Features },
    'InvalidArgument',
    'the baseline',
  );
}

/** Compares a model's recent inputs with its baseline. It keeps their bins, never their values. */
export class DriftMonitor {
  readonly #features: readonly { readonly feature: Feature; readonly recent: Uint8Array }[];
  readonly #window: number;
  #observed = 0;

  /** `window` is how many of the latest observations count. */
  constructor(baseline: unknown, { window = WINDOW.usual }: { readonly window?: number } = {}) {
    if (!Number.isInteger(window) || window < 1 || window > WINDOW.most)
      invalid(`the window must be an integer from 1 to ${WINDOW.most}`);
    this.#window = window;
    this.#features = readFeatures(baseline).map((feature) => ({ feature, recent: new Uint8Array(window) }));
  }

  /** How many observations are in the window. With few, `drift` is mostly chance. */
  get observations(): number {
    return Math.min(this.#observed, this.#window);
  }

  /** Needs every feature of the baseline, and ignores others. A refused observation leaves no trace. */
  observe(features: Record<string, number | string>): void {
    if (!isObject(features)) invalid('the features must be an object');
    const found = this.#features.map(({ feature, recent }) => ({
      recent,
      bin: binOf(feature, features[feature.Name]),
    }));
    for (const { recent, bin } of found) recent[this.#observed % this.#window] = bin;
    this.#observed++;
  }

  /** The greatest Population Stability Index over the features. 0 before the first observation. */
  drift(): number {
    if (this.#observed === 0) return 0;
    const indices = this.#features.map(({ feature, recent }) =>
      stabilityIndex(feature.Counts, tally(feature, recent.subarray(0, this.observations))),
    );
    return Math.max(...indices);
  }
}

/** The sum over the bins of (a − e) ln(a / e), where a and e are the actual and the expected share. */
function stabilityIndex(expected: readonly number[], actual: readonly number[]): number {
  const [expectedTotal, actualTotal] = [sum(expected), sum(actual)];
  // An empty bin would make the logarithm infinite, so it counts as half a sample of the baseline.
  const least = Math.max(0.5 / expectedTotal, LEAST_SHARE);
  const terms = expected.map((count, bin) => {
    const e = Math.max(count / expectedTotal, least);
    const a = Math.max((actual[bin] ?? 0) / actualTotal, least);
    return (a - e) * Math.log(a / e);
  });
  return sum(terms);
}

function chooseBins(Name: string, values: readonly (number | string)[]): Bins {
  if (!Array.isArray(values) || values.length === 0) invalid(`the feature ${quote(Name)} has no samples`);
  const all = [...values];
  if (all.every((value) => typeof value === 'string')) return { Name, Categories: commonest(all) };
  if (!all.every(Number.isFinite))
    invalid(`the feature ${quote(Name)} must be all finite numbers or all text`);
  const sorted = Float64Array.from(all as number[]).sort();
  const quantile = (nth: number) => sorted[Math.ceil((sorted.length * nth) / QUANTILES) - 1] as number;
  const bounds = Array.from({ length: QUANTILES }, (_, index) => quantile(index + 1));
  return { Name, Minimum: sorted[0] as number, UpperBounds: [...new Set(bounds)] };
}

function commonest(values: readonly string[]): string[] {
  const counts = new Map<string, number>();
  for (const value of values) counts.set(value, (counts.get(value) ?? 0) + 1);
  const ranked = [...counts].sort(([, left], [, right]) => right - left);
  return ranked.slice(0, MOST_CATEGORIES).map(([value]) => value);
}

/** The last bin is for what fits no other: a new category, or a number outside the baseline's range. */
function lastBin(bins: Bins): number {
  return ('Categories' in bins ? bins.Categories : bins.UpperBounds).length;
}

function binOf(bins: Bins, value: unknown): number {
  const orLast = (bin: number) => (bin === -1 ? lastBin(bins) : bin);
  if ('Categories' in bins) {
    if (typeof value !== 'string') invalid(`the feature ${quote(bins.Name)} must be text`);
    return orLast(bins.Categories.indexOf(value));
  }
  if (typeof value !== 'number' || !Number.isFinite(value))
    invalid(`the feature ${quote(bins.Name)} must be a finite number`);
  return orLast(bins.UpperBounds.findIndex((bound) => value >= bins.Minimum && value <= bound));
}

function tally(bins: Bins, found: Iterable<number>): number[] {
  const counts = new Array<number>(lastBin(bins) + 1).fill(0);
  for (const bin of found) counts[bin] = (counts[bin] ?? 0) + 1;
  return counts;
}

function readFeatures(baseline: unknown): Feature[] {
  const { Features } = validate(isDriftBaseline, baseline, 'MalformedObject', 'the baseline');
  for (const feature of Features) {
    const problem = faultOf(feature);
    if (problem) throw new TrustError('MalformedObject', `the baseline of ${quote(feature.Name)} ${problem}`);
  }
  // A copy, in which the bigints that the JSON reader gives for large bounds are numbers again.
  return structuredClone(Features).map((feature) =>
    'Categories' in feature
      ? feature
      : { ...feature, Minimum: Number(feature.Minimum), UpperBounds: feature.UpperBounds.map(Number) },
  );
}

/** What the schema cannot say. */
function faultOf(feature: Feature): string | undefined {
  if (feature.Counts.length !== lastBin(feature) + 1)
    return 'needs a count for each bin, and one for the rest';
  if (sum(feature.Counts) === 0) return 'has no samples';
  if ('Categories' in feature)
    return new Set(feature.Categories).size < feature.Categories.length ? 'repeats a category' : undefined;
  const ascends = feature.UpperBounds.every(
    (bound, index, bounds) => bound >= feature.Minimum && bound > (bounds[index - 1] ?? -Infinity),
  );
  return ascends ? undefined : 'has bounds that do not ascend from its minimum';
}

function sum(numbers: readonly number[]): number {
  return numbers.reduce((total, each) => total + each, 0);
}

function invalid(problem: string): never {
  throw new TrustError('InvalidArgument', problem);
}
