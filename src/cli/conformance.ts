import { type Result, runConformance } from '../conformance/run.js';
import { EXIT, exitWith, report, styled } from './output.js';

export async function printConformance({ json }: { readonly json?: boolean }): Promise<void> {
  const cases = await runConformance(Date.now());
  const passed = cases.filter((result) => result.passed).length;
  const failed = cases.length - passed;
  const width = Math.max(...cases.map(({ title }) => title.length));
  report(json, { passed, failed, cases }, [
    ...cases.map((result) => [
      `${result.id}  `,
      result.passed ? styled('good', 'pass') : styled('bad', 'FAIL'),
      `  ${result.title.padEnd(width)}  ${outcomeOf(result)}`,
    ]),
    `${passed} of ${cases.length} cases pass`,
  ]);
  if (failed > 0) exitWith(EXIT.refused);
}

function outcomeOf({ passed, expected, observed, error }: Result): string {
  if (!passed) return `expected ${JSON.stringify(expected)}, got ${error ?? JSON.stringify(observed)}`;
  return [observed?.FinalStatus, observed?.Reason].filter(Boolean).join(': ');
}
