import { dirname, join, resolve, sep } from 'node:path';
import { printable, quote, within } from '../errors.js';
import { DEFAULT_LIMITS, type Limits } from '../limits.js';
import { type Aim, isComposite } from './aim.js';
import { type Catalogue, isFolder, readAimFile, readCatalogue, readWithCatalogue } from './catalogue.js';
import { listed, refuse } from './findings.js';
import { flatten, type Resolution } from './flatten.js';
import type { Workflow } from './workflow.js';

/**
 * Loads the workflow in a metadata file, or the only one in a folder. Sub-AIMs are found by identifier
 * in that folder and below. A basic AIM is a workflow of one module.
 * @throws TrustError `MalformedMetadata`, or the reason why a file could not be read.
 */
export function loadWorkflow(path: string, limits: Limits = DEFAULT_LIMITS): Workflow {
  if (!isFolder(path)) {
    const { aim, catalogue } = readWithCatalogue(path, limits);
    return resolveSound(aim, catalogue, limits).workflow;
  }
  const catalogue = readCatalogue(path, limits);
  const composites = catalogue.aims.filter(isComposite);
  const workflows = topLevel(composites.length > 0 ? composites : catalogue.aims, catalogue, limits);
  const [workflow, another] = workflows;
  if (workflow && !another) return withDoubts(workflow, catalogue);
  const names = listed(workflows.map(({ name, file }) => `${quote(name)} in ${printable(file)}`));
  const problem = another ? `several workflows (${names}); name the file of one` : 'no AIM Metadata';
  const causes = catalogue.skipped.map(({ error }) => error.message);
  refuse(listed([`${printable(path)}: it holds ${problem}`, ...causes], '; '));
}

/** Loads the workflow in one file of a folder, whose Sub-AIMs may be anywhere in that folder. */
export function loadWorkflowIn(folder: string, path: string, limits: Limits): Workflow {
  const aim = readAimFile(join(folder, path), limits);
  return resolveSound(aim, readCatalogue(folder, limits), limits).workflow;
}

/**
 * Loads every composite in a folder and below that is not part of another.
 * @throws TrustError if one is unsound, or if a file of AIM Metadata there cannot be read.
 */
export function findWorkflows(folder: string, limits: Limits = DEFAULT_LIMITS): Workflow[] {
  const catalogue = readCatalogue(folder, limits);
  return topLevel(catalogue.aims.filter(isComposite), catalogue, limits);
}

/** A file that is empty or cut very short may be the real workflow, of which this one is only a part. */
function withDoubts(workflow: Workflow, { skipped }: Catalogue): Workflow {
  const doubts = skipped
    .filter(({ isCutShort }) => isCutShort)
    .filter(({ file }) => workflow.file.startsWith(join(resolve(dirname(file)), sep)))
    .map(
      ({ error }) =>
        `${error.message}; it is passed over, and ${quote(workflow.name)} is taken as the workflow`,
    );
  return { ...workflow, warnings: [...workflow.warnings, ...doubts] };
}

function topLevel(aims: readonly Aim[], catalogue: Catalogue, limits: Limits): Workflow[] {
  // The broken file may be the outermost composite, whose parts must not then pass for workflows.
  if (catalogue.broken[0]) throw catalogue.broken[0].error;
  const resolved = aims.map((aim) => ({ aim, ...resolveSound(aim, catalogue, limits) }));
  const parts = new Set(resolved.flatMap((resolution) => resolution.parts));
  return resolved.filter(({ aim }) => !parts.has(aim.file)).map(({ workflow }) => workflow);
}

function resolveSound(aim: Aim, catalogue: Catalogue, limits: Limits): Resolution {
  const resolution = within(printable(aim.file), () => flatten(aim, catalogue, limits));
  const [first, ...others] = resolution.errors;
  if (first === undefined) return resolution;
  refuse(others.length > 0 ? `${first} (and ${others.length} more, which "ptf aim check" lists)` : first);
}
