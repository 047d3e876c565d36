import { didYouMean } from '../encoding/spelling.js';
import { quote, TrustError } from '../errors.js';
import type { WorkflowList } from '../generated/types.js';
import type { Workflow } from '../metadata/workflow.js';
import type { Store } from '../store/store.js';
import { describePorts } from '../store/workflow.js';

/** What clients may start: the workflows in the operator's folders, and then the packages in the Store. */
export class Offer {
  readonly #workflows = new Map<string, Workflow>();
  readonly #store: Store;

  constructor(workflows: readonly Workflow[], store: Store) {
    this.#store = store;
    for (const workflow of workflows) {
      if (this.#workflows.has(workflow.name))
        throw new TrustError('InvalidSetting', `two workflows are named ${quote(workflow.name)}`);
      this.#workflows.set(workflow.name, workflow);
    }
  }

  async list(): Promise<WorkflowList> {
    const local = [...this.#workflows.values()].map((workflow) => ({
      name: workflow.name,
      description: workflow.description,
      ...describePorts(workflow),
    }));
    const stored = (await this.#store.listWithPorts()).map(
      ({ name, version, description, inputs, outputs }) => ({
        name: `${name}@${version}`,
        version,
        description,
        inputs,
        outputs,
      }),
    );
    return { workflows: [...local, ...stored] };
  }

  /** The workflow, or the package as `name@version`. */
  async find(name: string): Promise<Workflow | string> {
    return this.#workflows.get(name) ?? this.#packageFor(name);
  }

  /** A package goes by its own name, with or without a version, or by that of its workflow. */
  async #packageFor(name: string): Promise<string> {
    const packages = await this.#store.list();
    const named = packages.find((entry) => entry.name === name || `${entry.name}@${entry.version}` === name);
    const holders = packages.filter((entry) => entry.workflow === name);
    const rivals = [...new Set(holders.map((entry) => entry.name))].sort();
    // Any publisher may give a workflow any name, so a guess could hand the data to the wrong one.
    if (!named && rivals.length > 1)
      throw new TrustError(
        'InvalidArgument',
        `several packages hold a workflow ${quote(name)}; name one of ${rivals.join(', ')}`,
      );
    const found = named ?? holders[0];
    if (found) return `${found.name}@${found.version}`;
    throw new TrustError(
      'NotFound',
      `there is no workflow ${quote(name)}${didYouMean(name, [...this.#workflows.keys(), ...packages.map((entry) => entry.name)])}`,
    );
  }
}
