import { onTestFinished } from 'vitest';
import { Controller } from '../../src/controller/index.js';
import { meddle } from '../../src/controller/wiretap.js';
import { ADMIN } from './authority.js';
import { auditRecords } from './index.js';
import { federated, listenAddress, startRelay, TLS } from './links.js';

/** An authority with a Controller, for one test. */
function equip(side, { meddlers = {}, links, ...options }) {
  const { authority } = side;
  const wiretap = (module, pipe) => (meddlers[module] ? meddle(pipe, meddlers[module]) : pipe);
  const controller = new Controller({
    authority,
    sandbox: 'insecure-none',
    wiretap,
    ...options,
    links: { tls: TLS, ...links },
  });
  const runs = [];
  onTestFinished(async () => {
    for (const run of runs) run.abort();
    await controller.close();
  });
  const records = async (operation) =>
    (await auditRecords(authority)).filter(({ Operation }) => Operation === operation);
  return {
    ...side,
    controller,
    records,
    /** The codes alone. */
    refusals: async (operation) =>
      (await records(operation)).flatMap(({ Reason }) => Reason?.split(': ')[0] ?? []),
    bind: (ID, Name, Value) =>
      authority.policies.set(
        { PolicyID: `${ID} ${Value}`, Target: { Type: 'AIMInstance', ID }, Constraints: [{ Name, Value }] },
        ADMIN,
      ),
    revoke: (instanceId) => authority.revoke({ instanceId }, ADMIN),
    async start(workflow, startOptions) {
      const run = await controller.start(workflow, startOptions);
      runs.push(run);
      return run;
    },
  };
}

/**
 * A Controller `near` that may dial the Controller `far` at `address`, under federated authorities unless others are given.
 * `near` and `far` in the options go to one, and `links` to both. With `relayed` they meet through a relay.
 */
export async function twoControllers({
  scheme = 'ws',
  authorities,
  lists,
  relayed,
  links,
  near = {},
  far = {},
} = {}) {
  const [ours, theirs] = authorities ?? (await federated({ lists }));
  const { address: wanted, broker } = await listenAddress(scheme);
  // Only federated authorities have names for each other.
  const admit = ours.name ? [ours.name] : [];
  const answering = equip(theirs, { ...far, links: { listen: [wanted], admit, ...links } });
  const [bound] = await answering.controller.listen();
  const relay = relayed && (await startRelay(bound, relayed));
  const address = relay?.address ?? bound;
  const peers = [theirs.name ? `${address}#${theirs.name}` : address];
  return {
    near: equip(ours, { ...near, links: { peers, ...links } }),
    far: answering,
    address,
    relay,
    broker,
  };
}

/** The `Transmission.Protocol` of each message among the frames. */
export const protocolsOf = (frames) => [
  ...new Set(
    frames
      .filter(({ kind }) => kind === 'message')
      .map(({ head }) => JSON.parse(Buffer.from(head)))
      .map((security) => (security.Security ?? security).Transmission.Protocol),
  ),
];
