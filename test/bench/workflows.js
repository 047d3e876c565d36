// Workflows for the benchmarks, each run under a Controller with default settings.
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const identifier = (Name) => ({ ImplementerID: 'bench', Specification: { Name, Version: '1.0' } });

function aim(name, { inputs = {}, outputs = {} }) {
  const ports = (Direction, types) =>
    Object.entries(types).map(([Name, RecordType]) => ({ Name, Direction, RecordType }));
  return {
    Identifier: identifier(name),
    APIProfile: 'Secure',
    Ports: [...ports('InputOutput', inputs), ...ports('OutputInput', outputs)],
  };
}

/** `kinds` gives the ports and the text of each kind of module, `modules` the kind of each, and a line is `A.Out > B.In`. */
export async function loadBench({ kinds, modules, lines, ...ports }, defer) {
  const { loadWorkflow } = await import('mpai-ptf/controller');
  const folder = mkdtempSync(join(tmpdir(), 'ptf-bench-'));
  defer(() => rmSync(folder, { recursive: true }));
  const save = (path, json) => writeFileSync(join(folder, path), JSON.stringify(json));
  for (const [kind, { code, ...own }] of Object.entries(kinds)) {
    mkdirSync(join(folder, kind));
    writeFileSync(join(folder, kind, 'index.mjs'), code);
    save(`${kind}/aim.json`, {
      ...aim(kind, own),
      Implementations: [{ BinaryName: 'index.mjs', Architecture: 'Any', OperatingSystem: 'Any' }],
    });
  }
  const end = (text) => ({ AIMName: text.split('.')[0], PortName: text.split('.')[1] });
  save('workflow.json', {
    ...aim('Bench', ports),
    SubAIMs: Object.entries(modules).map(([Name, kind]) => ({ Name, Identifier: identifier(kind) })),
    Topology: lines.map((line) => line.split(' > ').map(end)).map(([Output, Input]) => ({ Output, Input })),
  });
  return loadWorkflow(join(folder, 'workflow.json'));
}

export async function openController(defer, options) {
  const { Authority, Controller } = await import('mpai-ptf/controller');
  const authority = await Authority.open({ data: null });
  const controller = new Controller({ authority, ...options });
  defer(async () => {
    await controller.close();
    await authority.close();
  });
  return controller;
}

export async function startBench(description, defer, options) {
  const workflow = await loadBench(description, defer);
  return (await openController(defer, options)).start(workflow);
}

export async function ask(run, value) {
  await run.write('In', value);
  return run.read('Out');
}
