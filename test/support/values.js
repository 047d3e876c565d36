/** The path to every member and item of a JSON value, at any depth. */
export function pathsOf(value) {
  if (typeof value !== 'object' || value === null) return [];
  return Object.keys(value).flatMap((name) => [
    [name],
    ...pathsOf(value[name]).map((path) => [name, ...path]),
  ]);
}

export function valueAt(value, path) {
  return path.reduce((parent, name) => parent[name], value);
}

/** A copy with changes, given as `{ 'Dotted.Path': value }`. `undefined` removes the member or item. */
export function edited(value, changes) {
  const copy = structuredClone(value);
  for (const [dotted, replacement] of Object.entries(changes)) {
    const path = dotted.split('.');
    const name = path.pop();
    const parent = valueAt(copy, path);
    if (replacement !== undefined) parent[name] = structuredClone(replacement);
    else if (Array.isArray(parent)) parent.splice(name, 1);
    else delete parent[name];
  }
  return copy;
}

/** A copy of the bytes with one bit changed. */
export function flipped(bytes, index = 0) {
  const copy = Buffer.from(bytes);
  copy[index] ^= 1;
  return copy;
}

/** `Code: message` for a refusal, or `accepted`. Any other error is thrown on. */
export function outcome(work) {
  try {
    work();
    return 'accepted';
  } catch (error) {
    if (error.name !== 'TrustError') throw error;
    return `${error.code}: ${error.message}`;
  }
}

export function reasonOf(verdict) {
  return verdict.valid ? 'valid' : verdict.reason;
}

/** Settings for fast-check, so that every run tries the same cases. */
export function seeded(numRuns) {
  return { seed: 20260925, numRuns };
}
