import { resolve } from 'node:path';
import { printable, quote, TrustError } from '../errors.js';
import type { Limits } from '../limits.js';
import { type Aim, isComposite } from './aim.js';
import type { Catalogue } from './catalogue.js';
import { Findings, refuse, repeated } from './findings.js';
import { checkTypes, describeTerminal, type Link, type Terminal } from './line.js';
import { plainPort } from './ports.js';
import { type Wiring, wire } from './topology.js';
import type { Channel, Module, Workflow } from './workflow.js';

// A few small files that each use the next one twice would otherwise unfold without end.
const MOST_AIMS = 1024;
const MOST_LINKS = 65_536;

export interface Resolution {
  /** Incomplete unless `errors` is empty. */
  readonly workflow: Workflow;
  readonly errors: readonly string[];
  /** The files of its Sub-AIMs, at every level. */
  readonly parts: readonly string[];
}

/** Resolves an AIM down to modules and channels. Defects are returned; only a passed limit is thrown. */
export function flatten(root: Aim, catalogue: Catalogue, limits: Limits): Resolution {
  const findings = new Findings();
  const { instances, modules, links } = unfold(root, catalogue, limits, findings);
  const own = findings.at(printable(root.file));
  const twice = repeated(instances.map(({ name }) => name));
  if (twice !== undefined) own.fail(`two modules would be named ${quote(twice)}; rename one`);
  const channels = findings.errors.size === 0 ? connect(links, modules, own) : [];
  const execution = root.isContinuous || !isComposite(root) ? 'Continuous' : 'Exchange';
  for (const { name } of modules.filter(({ restartLimit }) => restartLimit > 0 && execution === 'Exchange'))
    own.warn(
      `the RestartLimit of ${quote(name)} counts only under "Execution": "Continuous", since no process can take up a round that another has left half done`,
    );
  return {
    workflow: {
      name: root.identity.name,
      ...fileAndPorts(root),
      modules,
      channels,
      execution,
      resources: root.conduct.resources,
      description: root.description,
      documentation: root.documentation,
      warnings: [...findings.warnings],
    },
    errors: [...findings.errors],
    parts: instances.filter(({ aim }) => aim !== root).map(({ aim }) => aim.file),
  };
}

/** Names every AIM by its path from the root, and lists the links of every level under those names. */
function unfold(root: Aim, catalogue: Catalogue, limits: Limits, findings: Findings) {
  const instances: { name: string; aim: Aim }[] = [];
  const modules: Module[] = [];
  const links: Link[] = [];
  const wirings = new Map<Aim, Wiring>();

  function visit(name: string, aim: Aim, outer: readonly Aim[]): void {
    checkLimit(instances.push({ name, aim }), MOST_AIMS, 'AIMs');
    checkLimit(outer.length, limits.depth, 'levels');
    const own = findings.at(printable(aim.file));
    for (const warning of aim.warnings) own.warn(warning);
    if (outer.some(({ file }) => file === aim.file))
      own.fail(`${quote(aim.identity.name)} contains itself, as ${quote(name)}`);
    else if (own.attempt(() => runsAsOne(aim))) addModule(name, aim, outer);
    else addComposite(name, aim, outer);
  }

  function addModule(path: string, aim: Aim, outer: readonly Aim[]): void {
    const { identity, implementations, inputs, outputs } = aim;
    const name = path || identity.name;
    const onDegraded = outer.findLast((composite) => composite.onDegraded)?.onDegraded ?? 'StopModule';
    modules.push({
      name,
      specification: identity.name,
      ...fileAndPorts(aim),
      implementations,
      ...aim.conduct,
      onDegraded,
    });
    if (path !== '') return;
    for (const port of inputs) links.push({ from: { aim: '', port }, to: { aim: name, port } });
    for (const port of outputs) links.push({ from: { aim: name, port }, to: { aim: '', port } });
  }

  function addComposite(path: string, aim: Aim, outer: readonly Aim[]): void {
    const wiring = wirings.get(aim) ?? wire(aim, catalogue, findings);
    wirings.set(aim, wiring);
    const inner = (name: string) => (path && name ? `${path}/${name}` : path || name);
    const placed = ({ aim, port }: Terminal) => ({ aim: inner(aim), port });
    for (const { from, to } of wiring.links)
      checkLimit(links.push({ from: placed(from), to: placed(to) }), MOST_LINKS, 'channels');
    for (const [name, member] of wiring.members) visit(inner(name), member, [...outer, aim]);
  }

  visit('', root, []);
  return { instances, modules, links };
}

/** A composite of Packaged Sub-AIMs is one binary, and its Topology only describes it. */
function runsAsOne(aim: Aim): boolean {
  const packaged = aim.subAims.filter(({ relation }) => relation === 'Packaged').length;
  if (packaged > 0 && packaged < aim.subAims.length) refuse('either every Sub-AIM is Packaged, or none');
  return packaged > 0 || !isComposite(aim);
}

/** Follows each sender's links through the boundaries of nested composites, to the ports that receive. */
function connect(links: readonly Link[], modules: readonly Module[], findings: Findings): Channel[] {
  const real = new Set(['', ...modules.map(({ name }) => name)]);
  const onward = new Map<string, { from: Terminal; targets: Terminal[] }>();
  for (const { from, to } of links) {
    const entry = onward.get(keyOf(from)) ?? { from, targets: [] };
    onward.set(keyOf(from), entry);
    entry.targets.push(to);
  }

  const channels: Channel[] = [];
  let followed = 0;
  for (const { from, targets } of onward.values()) {
    if (!real.has(from.aim)) continue;
    const reached = new Set<string>();
    const pending = [...targets];
    for (const to of pending) {
      checkLimit(++followed, MOST_LINKS, 'channels');
      if (reached.has(keyOf(to))) {
        findings.warn(
          `${describeTerminal(from)} is wired to ${describeTerminal(to)} twice; one channel is made`,
        );
      } else if (real.has(to.aim)) {
        findings.attempt(() => channels.push(toChannel({ from, to })));
      } else pending.push(...(onward.get(keyOf(to))?.targets ?? []));
      reached.add(keyOf(to));
    }
  }
  return channels;
}

function keyOf({ aim, port }: Terminal): string {
  return JSON.stringify([aim, port.written.Direction, port.name]);
}

function toChannel(link: Link): Channel {
  const { from, to } = link;
  // Each link on the way was sound, but a boundary's set of types can join two ends that share none.
  checkTypes(link);
  const transport = from.port.written.Transport ?? 'Controller';
  if (to.port.written.AcceptedTransports?.includes(transport) === false)
    refuse(`${describeTerminal(from)} sends by ${transport}, which ${describeTerminal(to)} does not accept`);
  return { from: { module: from.aim, port: from.port.name }, to: { module: to.aim, port: to.port.name } };
}

function fileAndPorts({ file, inputs, outputs }: Aim) {
  return { file: resolve(file), inputs: inputs.map(plainPort), outputs: outputs.map(plainPort) };
}

function checkLimit(count: number, limit: number, what: string): void {
  if (count > limit)
    throw new TrustError('LimitExceeded', `the workflow has more than the limit of ${limit} ${what}`);
}
