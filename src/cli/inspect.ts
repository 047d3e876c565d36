import { isObject, type Json } from '../encoding/json.js';
import { asRefusal, within } from '../errors.js';
import { type Description, describeObjects } from '../objects/description.js';
import { readJsonArgument } from './input.js';
import { type LimitFlags, limitsOf } from './limit-options.js';
import { EXIT, exitStatusOf, exitWith, say, sayJson, styled, warn } from './output.js';

const MOST_ENTRIES = 20;
const LONGEST_TEXT = 200;

export function inspectFiles(files: readonly string[], flags: LimitFlags & { json?: boolean }): void {
  const limits = limitsOf(flags);
  for (const file of files) {
    try {
      const document = readJsonArgument(file, { ...limits, objectBytes: limits.listBytes });
      for (const description of within(file, () => describeObjects(document))) {
        if (description.problem) exitWith(EXIT.refused);
        if (flags.json) sayJson({ file, verified: false, ...description }, { oneLine: true });
        else print(file, description);
      }
    } catch (error) {
      const { code, message } = asRefusal(error);
      warn(`ptf: ${code}: ${message}`);
      exitWith(exitStatusOf(code));
    }
  }
}

function print(file: string, { path, type, edition, problem, claims }: Description): void {
  say([styled('strong', `${file}${path && ` at ${path}`}: ${type}`), edition ? `, ${edition} edition` : '']);
  say(['  ', styled('caution', 'NOT VERIFIED'), ': anyone could have written this. "ptf verify" judges it.']);
  if (problem) say(['  ', styled('bad', 'MALFORMED'), `: ${problem}`]);
  for (const line of linesOf(claims)) say(`  ${line}`);
}

function linesOf(value: Json): string[] {
  const entries: [string, Json][] = Object.entries(value ?? {});
  const shown = Array.isArray(value) ? entries.slice(0, MOST_ENTRIES) : entries;
  const lines = shown.flatMap(([name, member]) =>
    Array.isArray(member) || isObject(member)
      ? [
          `${name}:${Object.keys(member).length > 0 ? '' : ' none'}`,
          ...linesOf(member).map((line) => `  ${line}`),
        ]
      : [`${name}: ${shortened(String(member))}`],
  );
  return shown === entries || entries.length <= MOST_ENTRIES
    ? lines
    : [...lines, `… and ${entries.length - MOST_ENTRIES} more, which --json has`];
}

function shortened(text: string): string {
  return text.length > LONGEST_TEXT
    ? `${text.slice(0, LONGEST_TEXT / 2).toWellFormed()}… (${text.length} characters)`
    : text;
}
