import { formatTime } from '../../encoding/time.js';
import { asRefusal } from '../../errors.js';
import { VERSION } from '../../version.js';
import type { Manifest } from '../manifest.js';
import { redact } from '../secrets.js';
import { checkTools } from './capabilities.js';
import { fault, gap, type Observation, remark, SEVERITIES, type Severity, type Subject } from './control.js';
import { CONTROLS, type Control } from './controls.js';

export type Level = 0 | 1 | 2 | 3 | 4;

/** A security report of the mpak Trust Framework (MTF). */
export interface Report {
  readonly version: '1.0.0';
  readonly bundle: { readonly name: string; readonly version: string; readonly hash: string };
  readonly scan: {
    readonly timestamp: string;
    readonly scanner: string;
    readonly scanner_version: string;
    readonly duration_ms: number;
  };
  readonly compliance: {
    readonly level: Level;
    readonly level_name: (typeof LEVEL_NAMES)[Level];
    readonly controls_passed: number;
    readonly controls_failed: number;
    readonly controls_total: number;
  };
  readonly risk_score: (typeof RISKS)[Severity];
  readonly domains: Readonly<Record<string, { readonly controls: Readonly<Record<string, Result>> }>>;
  readonly findings: readonly Finding[];
}

interface Result {
  readonly status: 'pass' | 'fail' | 'skip';
  readonly findings: readonly Finding[];
}

interface Finding extends Omit<Observation, 'isGap'> {
  readonly id: string;
  readonly control: string;
  readonly title: string;
}

type Judged = Result & { readonly control: Control };

const LEVEL_NAMES = ['None', 'Basic', 'Standard', 'Verified', 'Attested'] as const;
const RISKS = { info: 'NONE', low: 'LOW', medium: 'MEDIUM', high: 'HIGH', critical: 'CRITICAL' } as const;
const DOMAINS = {
  AI: 'artifact_integrity',
  SC: 'supply_chain',
  CQ: 'code_quality',
  CD: 'capability_declaration',
  PR: 'provenance',
};
/** Of one control and one severity, so that trifles cannot crowd out what is grave. */
const MOST_FINDINGS = 20;
const HEURISTIC = 'this is a heuristic: it misses what is disguised, and may flag what is harmless';

export function writeReport(
  subject: Subject,
  { sha256, startedAt, clock }: { sha256: string; startedAt: number; clock: () => number },
): Report {
  const results = CONTROLS.map((control) => judge(control, () => control.check(subject)));
  const { name, version } = subject.manifest;
  return {
    version: '1.0.0',
    // The format has no room for a version of another shape. AI-01 reports it.
    bundle: { name, version: /^\d+\.\d+\.\d+/.test(version) ? version : '0.0.0', hash: sha256 },
    scan: {
      timestamp: formatTime(startedAt),
      scanner: 'mpai-ptf',
      scanner_version: VERSION,
      duration_ms: Math.max(0, Math.round(clock() - startedAt)),
    },
    ...sumUp(results, subject.manifest),
  };
}

/** The report, with CD-01 judged again now that the server has listed its tools. */
export function withServedTools(report: Report, manifest: Manifest, served: readonly string[]): Report {
  const earlier = resultsOf(report);
  const results = CONTROLS.map((control): Judged => {
    if (control.check === checkTools) return judge(control, () => checkTools({ manifest }, served));
    return { control, status: 'skip', findings: [], ...earlier.get(control.id) };
  });
  return { ...report, ...sumUp(results, manifest) };
}

/** By the ID of the control. */
export function resultsOf({ domains }: Report): Map<string, Result> {
  return new Map(Object.values(domains).flatMap(({ controls }) => Object.entries(controls)));
}

function sumUp(results: readonly Judged[], manifest: Manifest): Omit<Report, 'version' | 'bundle' | 'scan'> {
  const count = (wanted: Result['status']) => results.filter(({ status }) => status === wanted).length;
  const level = levelOf(results);
  const domains = Object.entries(DOMAINS).map(([prefix, name]) => {
    const own = results.filter(({ control }) => control.id.startsWith(prefix));
    return [
      name,
      { controls: Object.fromEntries(own.map(({ control, ...result }) => [control.id, result])) },
    ];
  });
  return {
    compliance: {
      level,
      level_name: LEVEL_NAMES[level],
      controls_passed: count('pass'),
      controls_failed: count('fail'),
      controls_total: results.length,
    },
    risk_score: riskOf(results, manifest),
    domains: Object.fromEntries(domains),
    findings: results.flatMap(({ findings }) => findings),
  };
}

/** Levels accumulate, and a skip is not a pass. */
function levelOf(results: readonly Judged[]): Level {
  const isMet = (level: Level) =>
    results.every(({ control, status }) => control.level > level || status === 'pass');
  return ([4, 3, 2, 1] as const).find(isMet) ?? 0;
}

/** Hardly any bundle is attested, so the controls above level 2 count only for one that claims their level. */
function riskOf(results: readonly Judged[], manifest: Manifest): Report['risk_score'] {
  const due = results.filter(({ control }) => control.level <= Math.max(2, manifest.mtf?.level ?? 0));
  const found = new Set(due.flatMap(({ findings }) => findings.map(({ severity }) => severity)));
  return RISKS[SEVERITIES.findLast((severity) => found.has(severity)) ?? 'info'];
}

function judge(control: Control, check: () => Iterable<Observation>): Judged {
  const kept: Observation[] = [];
  const counts = { info: 0, low: 0, medium: 0, high: 0, critical: 0 };
  let hasGap = false;
  for (const observation of observe(check)) {
    if (++counts[observation.severity] <= MOST_FINDINGS) kept.push(observation);
    if (observation.isGap) hasGap = true;
  }
  const omitted = Object.values(counts).reduce((sum, count) => sum + count) - kept.length;
  if (omitted > 0) kept.push(remark(`${omitted} more findings are left out`));
  if (control.isHeuristic) kept.push(remark(HEURISTIC));
  const findings = kept.map(({ severity, description, file, line }, index) => ({
    id: `${control.id}-${index + 1}`,
    control: control.id,
    severity,
    title: control.title,
    description: redact(description),
    ...(file !== undefined && { file: redact(file) }),
    ...(line !== undefined && { line }),
  }));
  if (counts.high + counts.critical > 0) return { control, status: 'fail', findings };
  return { control, status: hasGap ? 'skip' : 'pass', findings };
}

function* observe(check: () => Iterable<Observation>): Iterable<Observation> {
  try {
    yield* check();
  } catch (error) {
    const { code, message } = asRefusal(error);
    yield code === 'LimitExceeded' ? gap(message) : fault(message);
  }
}
