import { quote, TrustError } from '../errors.js';
import type { ResourcePolicy } from '../metadata/workflow.js';
import type { Resource } from '../party/terms.js';
import { allowanceOf } from '../sandbox/resources.js';

const MOST_ENTRIES = 64;

/** What a publisher cannot raise. */
const PACKAGE_CEILINGS: readonly ResourcePolicy[] = [
  { name: 'Memory', minimum: undefined, request: undefined, maximum: '1 GB' },
  { name: 'Storage', minimum: undefined, request: undefined, maximum: '64 MB' },
];

/** The resource allocations of the Controller, or of one run. They bind each process that is started afterwards. */
export class Resources {
  readonly #entries: Map<string, ResourcePolicy>;

  /** @internal */
  constructor(initial: readonly ResourcePolicy[] = []) {
    this.#entries = new Map(initial.map((policy) => [policy.name, policy]));
  }

  get(name: string): Resource {
    const policy = this.#entries.get(name);
    if (!policy) throw new TrustError('NotFound', `no allocation is named ${quote(name)}`);
    return { minimum: policy.minimum, maximum: policy.maximum, request: policy.request };
  }

  set(name: string, { minimum, maximum, request }: Resource): void {
    const policy = {
      name,
      minimum: minimum || undefined,
      maximum: maximum || undefined,
      request: request || undefined,
    };
    allowanceOf([policy]);
    if (!this.#entries.has(name) && this.#entries.size >= MOST_ENTRIES)
      throw new TrustError('CapacityExceeded', `there are ${MOST_ENTRIES} allocations already`);
    this.#entries.set(name, policy);
  }

  /** @internal */
  all(): ResourcePolicy[] {
    return [...this.#entries.values()];
  }

  /** @internal For a package's modules: where the operator has set no Maximum, there is one all the same. */
  withCeilings(): ResourcePolicy[] {
    return [...this.all(), ...PACKAGE_CEILINGS.filter(({ name }) => !this.#entries.get(name)?.maximum)];
  }
}
