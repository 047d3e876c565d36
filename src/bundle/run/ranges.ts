const CLAUSE =
  /(===?|!=|~=|>=|<=|[<>^~=])?\s*v?(\d+(?:\.\d+)*)?(\.?[xX*])?(?:\.[xX*])?(?:-[\w.]+)?(?:[\s,]+|$)/y;
const LONGEST = 256;

/** Whether a version lies in a range of npm's style or Python's. Undefined if the range cannot be read. */
export function satisfies(version: string, range: string): boolean | undefined {
  if (range.length > LONGEST) return undefined;
  const verdicts = range.split('||').map((part) => satisfiesAll(numbersOf(version), part.trim()));
  return verdicts.includes(undefined) ? undefined : verdicts.includes(true);
}

function satisfiesAll(version: readonly number[], range: string): boolean | undefined {
  const clauses = range.replace(/^(\S+) - (\S+)$/, '>=$1 <=$2');
  let holds = true;
  for (CLAUSE.lastIndex = 0; CLAUSE.lastIndex < clauses.length; ) {
    const [, operator = '=', bound, wildcard] = CLAUSE.exec(clauses) ?? [];
    if (!bound && !wildcard) return undefined;
    holds &&= meets(version, operator, bound ? numbersOf(bound) : []);
  }
  return holds;
}

/** Only the parts that the bound states are compared, so 3.11.2 is `3.11`, and is not `>3.11`. */
function meets(version: readonly number[], operator: string, bound: readonly number[]): boolean {
  const differences = bound.map((part, index) => (version[index] ?? 0) - part);
  const order = differences.find((difference) => difference !== 0) ?? 0;
  const atLeastWithin = (fixed: number): boolean => order >= 0 && !differences.slice(0, fixed).some(Boolean);
  const verdicts: Record<string, boolean> = {
    '>': order > 0,
    '>=': order >= 0,
    '<': order < 0,
    '<=': order <= 0,
    '!=': order !== 0,
    '^': atLeastWithin(bound.findIndex(Boolean) + 1 || bound.length),
    '~': atLeastWithin(2),
    '~=': atLeastWithin(bound.length - 1),
  };
  return verdicts[operator] ?? order === 0;
}

function numbersOf(version: string): number[] {
  return version.split('.').map((part) => Number.parseInt(part, 10));
}
