import type { Authority } from '../../authority/authority.js';
import { quote, TrustError } from '../../errors.js';
import type { HostControl } from '../../generated/types.js';
import type { Workflow } from '../../metadata/workflow.js';
import type { Store } from '../../store/store.js';
import { ACTOR, type Confinement, instanceIdOf, nameOfPackage, packageOfName } from '../context.js';
import { startProcess } from '../recruit.js';
import { CONFINE, watchNetwork } from '../violations.js';
import type { Protege } from './sponsor.js';

export const HOST_MODULE = 'HostModule';

/** What this Controller runs for its peers. No code ever crosses a link. */
export interface Offer {
  readonly authority: Authority;
  readonly workflows: readonly Workflow[];
  readonly store: Store | undefined;
  confinementOf(workflow: Workflow, isPackage: boolean): Confinement;
}

/** Starts the module that a peer has asked for, from our own copy, measured and confined as any of our own. */
export async function host(offer: Offer, request: HostControl): Promise<Protege> {
  const { workflow, name, release } = await find(offer, request);
  try {
    const module = workflow.modules.find((candidate) => candidate.name === request.Module);
    if (!module)
      throw new TrustError('NotFound', `${quote(name)} has no module ${quote(request.Module)} here`);
    // This Controller is the Destination, so the module is not passed on to a third.
    const implementations = module.implementations.map((offered) => ({ ...offered, destination: undefined }));
    const confinement = offer.confinementOf(workflow, release !== undefined);
    const { connection, evidence } = await startProcess(name, { ...module, implementations }, confinement);
    const instanceId = instanceIdOf({ name, id: request.Run }, module.name, request.Process);
    const act = { actor: ACTOR, operation: CONFINE, target: instanceId };
    watchNetwork(connection, (error) => void offer.authority.record(act, error).catch(() => {}));
    return {
      subject: { instanceId, instanceType: 'AIMInstance', specification: module.specification },
      evidence: () => evidence,
      stream: connection.stream,
      operation: HOST_MODULE,
      kill: () => connection.kill().finally(release),
    };
  } catch (error) {
    await release?.();
    throw error;
  }
}

async function find(
  { workflows, store }: Offer,
  { Workflow: name, PackageVersion: version }: HostControl,
): Promise<{ workflow: Workflow; name: string; release?: () => Promise<void> }> {
  const packageName = packageOfName(name);
  if (store && packageName !== undefined && version !== undefined) {
    const checkedOut = await store.checkOut(`${packageName}@${version}`);
    return { ...checkedOut, name: nameOfPackage(checkedOut.name) };
  }
  const workflow = workflows.find((candidate) => candidate.name === name);
  if (!workflow) throw new TrustError('NotFound', `the workflow ${quote(name)} is not offered here`);
  return { workflow, name };
}
