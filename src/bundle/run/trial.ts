// The first run of a server, which fixes its tools.
import { MINUTE } from '../../encoding/time.js';
import { quote, TrustError } from '../../errors.js';
import { listed } from '../../metadata/findings.js';
import type { Manifest } from '../manifest.js';
import { signsOfInjection } from '../mtf/injection.js';
import type { Finding, Report } from '../mtf/report.js';
import { Conversation, HangUp } from './conversation.js';
import type { Offer, Plan } from './offer.js';
import { listTools, namesOf, type Pin, pinOf, type Tool } from './pin.js';
import type { Members } from './rpc.js';
import { endOf, type Host, startServer } from './server.js';

const PATIENCE = 2 * MINUTE;
const DECLARED_TOOLS = 'CD-01';

/** Asks as a client that can do nothing, and as one that can do everything, since servers tell them apart. */
export async function findPin(
  { manifest, terms }: Offer,
  plan: Plan,
  host: Host,
  lineBytes: number,
): Promise<Pin> {
  const extensions = {
    'io.modelcontextprotocol/ui': { mimeTypes: ['text/html;profile=mcp-app'] },
    ...Object.fromEntries(Object.keys(manifest?.host?.host_capabilities ?? {}).map((key) => [key, {}])),
  };
  const all = { roots: { listChanged: true }, sampling: {}, elicitation: { form: {}, url: {} }, extensions };
  const lists: (readonly Tool[])[] = [];
  for (const capabilities of [{}, all]) lists.push(await listOnce(plan, host, lineBytes, capabilities));
  // Upjack leaves tools out of the list that the app's pages still call.
  const declared = manifest?.upjack ? (manifest.tools ?? []).map(({ name }) => name) : [];
  return pinOf(lists, [...(terms.hiddenTools ?? []), ...declared]);
}

/** The extensions that a client must have. */
export function needsOf(manifest: Manifest | undefined): string[] {
  return Object.entries(manifest?.host?.host_capabilities ?? {}).flatMap(([key, need]) =>
    need?.required ? key : [],
  );
}

/** The report judges the manifest's descriptions, and a model reads the server's. */
export function doubtsAbout({ tools }: Pin): string[] {
  const doubts = tools.flatMap((tool) =>
    signsOfInjection([tool.name, ...proseIn(tool)].join('\n')).map(
      (sign) => `by a heuristic, the listed tool ${quote(tool.name)} holds ${sign}`,
    ),
  );
  return [...new Set(doubts)];
}

/** Its titles and descriptions, with those in its schemas. */
function proseIn(tool: Tool): string[] {
  const texts: string[] = [];
  JSON.stringify(tool, (key, value: unknown) => {
    if (typeof value === 'string' && (key === 'title' || key === 'description')) texts.push(value);
    return value;
  });
  return texts;
}

/** The report, with the part of CD-01 that needs the server's own list. */
export function withListedTools(report: Report, { tools = [], toolsGenerated }: Manifest, pin: Pin): Report {
  const undeclared = namesOf(pin.tools).filter(
    (name) => !toolsGenerated && !tools.some((tool) => tool.name === name),
  );
  const [domain, { controls } = { controls: {} }] =
    Object.entries(report.domains).find(([, each]) => DECLARED_TOOLS in each.controls) ?? [];
  const before = controls[DECLARED_TOOLS];
  if (domain === undefined || !before) return report;
  const fault: Finding = {
    id: `${DECLARED_TOOLS}-listed`,
    control: DECLARED_TOOLS,
    title: 'Declared tools',
    severity: 'high',
    description: `the server lists tools that the manifest does not declare: ${listed(undeclared.map(quote))}`,
  };
  // The control's remarks say that the list was not compared.
  const renewed = (findings: readonly Finding[]): Finding[] => [
    ...findings.filter(({ control, severity }) => control !== DECLARED_TOOLS || severity !== 'info'),
    ...(undeclared.length > 0 ? [fault] : []),
  ];
  const result = {
    status: undeclared.length > 0 ? 'fail' : before.status,
    findings: renewed(before.findings),
  } as const;
  const domains = { ...report.domains, [domain]: { controls: { ...controls, [DECLARED_TOOLS]: result } } };
  const compared = { ...report, domains, findings: renewed(report.findings) };
  if (undeclared.length === 0) return compared;
  const { controls_passed: passed, controls_failed: failed } = report.compliance;
  const compliance = {
    ...report.compliance,
    level: 0,
    level_name: 'None',
    controls_passed: passed - Number(before.status === 'pass'),
    controls_failed: failed + Number(before.status !== 'fail'),
  } as const;
  return { ...compared, compliance, risk_score: report.risk_score === 'CRITICAL' ? 'CRITICAL' : 'HIGH' };
}

async function listOnce(
  plan: Plan,
  host: Host,
  lineBytes: number,
  capabilities: Members,
): Promise<readonly Tool[]> {
  const launched = startServer(plan, host);
  const server = new Conversation(launched.stream, lineBytes);
  let isLate = false;
  const timer = setTimeout(() => {
    isLate = true;
    void launched.kill();
  }, PATIENCE);
  try {
    await server.initialize(capabilities);
    return (await listTools(server)).tools;
  } catch (error) {
    if (isLate) throw new TrustError('Timeout', `its server did not list its tools within ${PATIENCE} ms`);
    if (!(error instanceof HangUp)) throw error;
    const { code, message } = await endOf(launched);
    throw new TrustError(
      code,
      `${message} before it had listed its tools; --show-output shows what it prints`,
    );
  } finally {
    clearTimeout(timer);
    launched.stream.end();
    await launched.kill(true);
  }
}
