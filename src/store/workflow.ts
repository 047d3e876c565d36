import { statSync } from 'node:fs';
import { dirname, resolve, sep } from 'node:path';
import { asRefusal, quote, TrustError } from '../errors.js';
import type { PortDescription } from '../generated/types.js';
import type { Limits } from '../limits.js';
import { loadWorkflow, loadWorkflowIn } from '../metadata/load.js';
import type { Module, Port, Workflow } from '../metadata/workflow.js';

/** Loads the workflow at `path` in an unpacked package, or else its only one, and checks that each module's code came with it. */
export function loadPackaged(folder: string, path: string | undefined, limits: Limits): Workflow {
  // The temporary folder means nothing to whoever reads a message.
  const withoutFolder = (message: string): string =>
    message.replaceAll(folder + sep, '').replaceAll(folder, 'the package');
  try {
    const workflow = path === undefined ? loadWorkflow(folder, limits) : loadWorkflowIn(folder, path, limits);
    for (const module of workflow.modules) checkCode(module);
    return { ...workflow, warnings: workflow.warnings.map(withoutFolder) };
  } catch (error) {
    const { code, message } = asRefusal(error);
    throw new TrustError(code, withoutFolder(message));
  }
}

export type Ports = Record<'inputs' | 'outputs', PortDescription[]>;

/** A workflow's own ports, as a client discovers them. */
export function describePorts({ inputs, outputs }: Workflow): Ports {
  const describe = ({ name, number, dataTypes, optional }: Port): PortDescription => ({
    name,
    number,
    dataTypes: [...dataTypes],
    optional,
  });
  return { inputs: inputs.map(describe), outputs: outputs.map(describe) };
}

function checkCode({ name, file, implementations }: Module): void {
  const folder = dirname(file);
  const binaries = implementations.map(({ binaryName }) => resolve(folder, binaryName));
  if (binaries.some((binary) => binary.startsWith(folder + sep) && isFile(binary))) return;
  throw new TrustError(
    'MalformedPackage',
    `no BinaryName of the module ${quote(name)} is a file in the folder of its metadata`,
  );
}

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}
