import { onTestFinished } from 'vitest';
import { Authority, Controller, loadWorkflow, pack, Store } from '../../src/controller/index.js';
import { meddle } from '../../src/controller/wiretap.js';
import { folderOf, named } from '../metadata/files.js';
import { ACME } from '../store/packages.js';
import { ADMIN } from '../support/authority.js';
import { auditRecords } from '../support/index.js';

/** A module that runs the functions that it is sent. It reports through its ports, so it works in any sandbox. */
const PUPPET = `
  import * as fs from 'node:fs';
  import * as net from 'node:net';
  import * as sdk from 'mpai-ptf/aim';
  export default sdk.defineProcess(async (api) => {
    const tools = { fs, net, sdk, kept: {}, text: (bytes) => Buffer.from(bytes).toString() };
    for (let order; (order = await api.ports.read('Do')) !== undefined; ) {
      const { code, args, uncaught } = JSON.parse(order);
      const said = await (async () => ({ value: await eval(code)({ ...tools, api }, ...args) }))().catch((error) => {
        if (uncaught) throw error;
        return { error: { code: typeof error.code === 'string' ? error.code : error.name, message: error.message } };
      });
      await api.ports.write('Said', JSON.stringify(said));
    }
  });`;

/** A module without `code` is a puppet. All ports carry strings; those named in `optional` need no channel. */
export function writeShow({
  name = 'Top',
  modules,
  lines = [],
  inputs = [],
  outputs = [],
  files = {},
  OnDegraded,
}) {
  const strings = (names) => Object.fromEntries(names.map((port) => [port, 'string']));
  const names = Object.keys(modules);
  const puppets = names.filter((module) => !modules[module].code);
  const all = {
    'top.json': named(
      name,
      strings([...inputs, ...puppets.map((module) => `Do${module}`)]),
      strings([...outputs, ...puppets.map((module) => `Said${module}`)]),
      Object.fromEntries(names.map((module) => [module, module])),
      [...lines, ...puppets.flatMap((at) => [`.Do${at} > ${at}.Do`, `${at}.Said > .Said${at}`])],
    ),
  };
  Object.assign(all['top.json'], { OnDegraded });
  for (const [module, { code, inputs = [], optional = [], outputs = [], ...more }] of Object.entries(
    modules,
  )) {
    const aim = named(
      module,
      strings([...inputs, ...optional, ...(code ? [] : ['Do'])]),
      strings([...outputs, ...(code ? [] : ['Said'])]),
    );
    for (const port of aim.Ports) if (optional.includes(port.Name)) port.IsOptional = true;
    aim.Implementations[0].Architecture = aim.Implementations[0].OperatingSystem = 'Any';
    all[`${module}/aim.json`] = { ...aim, ...more };
    all[`${module}/package.json`] = { type: 'module' };
    all[`${module}/index.js`] = code ?? PUPPET;
  }
  return folderOf({ ...all, ...files });
}

export const RELAY = { inputs: ['In'], outputs: ['Out'], code: 'export default ({ In }) => ({ Out: In })' };

/** A Controller with a Store that trusts ACME, in the sandbox that every machine has. */
export async function openStage({ data = null, meddlers = {}, ...options } = {}) {
  const authority = await Authority.open({ data });
  const store = new Store(authority);
  const wiretap = (module, pipe) => (meddlers[module] ? meddle(pipe, meddlers[module]) : pipe);
  const controller = new Controller({ authority, store, wiretap, sandbox: 'node-permissions', ...options });
  const runs = [];
  onTestFinished(async () => {
    for (const run of runs) run.abort();
    await controller.close();
    await authority.close();
  });
  await store.publishers.trust('acme', { publicKey: ACME.publicKey }, ADMIN);
  const bind = (PolicyID, ID, Constraints) =>
    authority.policies.set({ PolicyID, Target: { Type: 'AIMInstance', ID }, Constraints }, ADMIN);
  const records = async (operation) =>
    (await auditRecords(authority)).filter(({ Operation }) => Operation === operation);
  return {
    authority,
    store,
    controller,
    records,
    /** `Reason` is the code alone. */
    refusals: async () =>
      (await auditRecords(authority))
        .filter(({ Reason }) => Reason)
        .map((record) => ({ ...record, Reason: record.Reason.split(': ')[0] })),
    publish: async (show, name) =>
      store.admit((await pack(writeShow(show), ACME.signer, { name })).archive, ADMIN),
    permit: (module, operation) =>
      bind(`${module}-${operation}`, `Top/${module}/*`, [{ Name: 'Operation', Value: operation }]),
    async demand(...RequiredEvidenceValidation) {
      const profile = { Header: 'PTF-PRF-V1.0', ProfileID: 'demanded', ProfileType: 'VerificationProfile' };
      await authority.policies.set(
        { ...profile, VerificationProfile: { RequiredEvidenceValidation } },
        ADMIN,
      );
      await bind('demand', 'Top/*', [{ Name: 'Profile', Value: 'demanded' }]);
    },
    /** The Evidence of one type in an instance's present PLC. */
    async evidence(instanceId, type) {
      return (await authority.checkInstance(instanceId)).evidence
        .filter(({ Type }) => Type === type)
        .map(({ Value }) => Buffer.from(Value, 'base64url'));
    },
    /** Takes a description, or the name of a package. */
    async start(show, startOptions) {
      const run = await controller.start(
        typeof show === 'string' ? show : loadWorkflow(writeShow(show)),
        startOptions,
      );
      runs.push(run);
      const order =
        (uncaught) =>
        async (module, code, ...args) => {
          await run.write(`Do${module}`, JSON.stringify({ code: `(${code})`, args, uncaught }));
          const { value, error } = JSON.parse(await run.read(`Said${module}`));
          if (error) throw error;
          return value;
        };
      return { run, ask: order(false), dare: order(true) };
    },
  };
}
