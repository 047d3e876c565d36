import { quote } from '../errors.js';

/** The candidate that `word` most likely misspells, if any is close. */
export function likelySpelling(word: string, candidates: Iterable<string>): string | undefined {
  let best: string | undefined;
  let bestDistance = word.length > 4 ? 3 : 2;
  for (const candidate of candidates) {
    if (Math.abs(candidate.length - word.length) >= bestDistance) continue;
    const distance = editDistance(word.toLowerCase(), candidate.toLowerCase());
    if (distance < bestDistance) [best, bestDistance] = [candidate, distance];
  }
  return best;
}

/** The end of a message: `; did you mean "NotAfter"?`, or nothing. */
export function didYouMean(word: string, candidates: Iterable<string>): string {
  const likely = likelySpelling(word, candidates);
  return likely === undefined ? '' : `; did you mean ${quote(likely)}?`;
}

/** Two neighbours that are swapped count as one edit. */
function editDistance(from: string, to: string): number {
  let earlier: number[] = [];
  let row = Array.from({ length: to.length + 1 }, (_, index) => index);
  for (let i = 0; i < from.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < to.length; j++) {
      const replaced = (row[j] ?? 0) + (from[i] === to[j] ? 0 : 1);
      const swapped = from[i] === to[j - 1] && from[i - 1] === to[j] ? (earlier[j - 1] ?? 0) + 1 : replaced;
      next.push(Math.min(replaced, swapped, (row[j + 1] ?? 0) + 1, (next[j] ?? 0) + 1));
    }
    [earlier, row] = [row, next];
  }
  return row[to.length] ?? 0;
}
