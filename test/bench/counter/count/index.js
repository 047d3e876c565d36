/** Counts up to the total, and tells now and then how much memory its process holds. */
export default function* count({ Total }) {
  let resident = 0;
  for (let number = 1; number <= Total; number++) {
    if (number % 100 === 0) resident = process.memoryUsage.rss();
    yield { Tick: { number, resident } };
  }
}
