import { SECOND } from '../encoding/time.js';
import type { ChannelReport, RunList, RunReport } from '../generated/types.js';
import { get } from './api.js';
import { type Child, fill, h, patch } from './dom.js';
import { graph, type RateOf, rateText } from './graph.js';
import {
  badge,
  code,
  count,
  empty,
  heading,
  note,
  type Page,
  scrolling,
  serviceUrl,
  table,
  time,
} from './parts.js';
import { attempt, showProblem } from './problems.js';

interface Sample extends RunList {
  readonly at: number;
}

export const workflowsPage: Page = async (root, signal) => {
  const holder = h('div', {}, h('div'));
  let earlier: Sample | undefined;
  async function refresh(): Promise<void> {
    const sample = { ...(await get<RunList>('v1/runs', signal)), at: performance.now() };
    const runs = sample.runs.map((run) => section(run, ratesOf(run, sample, earlier)));
    patch(
      holder.firstChild as ChildNode,
      runs.length > 0 ? h('div', { class: 'stack' }, ...runs) : nothingRuns(),
    );
    earlier = sample;
    showProblem();
  }
  fill(
    root,
    heading(
      'Workflows',
      'What runs on this service, second by second. The content of messages is never shown.',
    ),
    holder,
  );
  while (!signal.aborted) {
    if (!document.hidden) await attempt(refresh);
    await new Promise((resolve) => setTimeout(resolve, SECOND));
  }
};

function ratesOf({ runId }: RunReport, now: Sample, earlier: Sample | undefined): RateOf {
  const before = earlier?.runs.find((run) => run.runId === runId)?.channels;
  return ({ name, admitted }) => {
    const was = before?.find((channel) => channel.name === name);
    return earlier && was && (Math.max(0, admitted - was.admitted) * SECOND) / (now.at - earlier.at);
  };
}

function section(run: RunReport, rateOf: RateOf): HTMLElement {
  const { runId, workflow, tenant, state, changedAt, modules, channels } = run;
  const failures = modules.flatMap(({ name, failure, restarts }) =>
    failure ? note(badge('Failure'), ` ${name}: ${failure}. Restarts: ${restarts}.`) : [],
  );
  return h(
    'section',
    { class: 'stack', 'aria-label': workflow },
    h(
      'div',
      { class: 'row' },
      h('h2', {}, workflow),
      badge(state),
      note(code(runId), ` for ${tenant}, since `, time(changedAt), ' UTC'),
    ),
    h('div', { hidden: failures.length === 0 }, ...failures),
    scrolling('Graph', graph(run, rateOf)),
    table(
      'Channels',
      ['From', 'To', 'Rate', 'Queue', 'Delivered', 'Dropped', 'Refused'],
      channels.map((channel) => rowOf(channel, rateOf(channel))),
    ),
  );
}

function rowOf(channel: ChannelReport, rate: number | undefined): Child[] {
  const { from, to, pending, depth, delivered, dropped, refused } = channel;
  const itemised = (counts: ChannelReport['dropped']): string =>
    Object.entries(counts)
      .map(([cause, number]) => `${count(number)} ${cause}`)
      .join(', ') || '0';
  return [
    `${from.module || 'Inputs'} · ${from.port}`,
    `${to.module || 'Outputs'} · ${to.port}`,
    rateText(rate),
    `${pending} of ${depth}`,
    count(delivered),
    itemised(dropped),
    itemised(refused),
  ];
}

function nothingRuns(): HTMLElement {
  return empty(
    'No workflow is running',
    'Clients start them over HTTP. Under npm start, this starts the example and gives it a letter:',
    `call() { curl -s -u ":$(cat ptf-data/admin.token)" "$@"; }`,
    `id() { node -p 'JSON.parse(fs.readFileSync(0)).id'; }`,
    `AIFU=${serviceUrl()}/MPAI/AIFU`,
    'AT=$AIFU/$(call -X POST $AIFU/Controller | id)/MODULE',
    `RUN=$AT/$(call $AT/Start -d '{"module": "Redaction"}' | id)`,
    'call $RUN/Input/string/1 --data-binary @docs/examples/redact/sample.txt',
  );
}
