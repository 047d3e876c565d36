import fc from 'fast-check';
import { expect, test } from 'vitest';
import { HOUR, MINUTE, SECOND } from '../../src/encoding/time.js';
import { ADMIN, idOf, refuses } from '../support/authority.js';
import { eventually, liveService, startProxy, subscribe } from '../support/live.js';

const SKEW = 30 * SECOND;
const NEXT = {
  New: ['Created'],
  Created: ['Created', 'Configured', 'Running', 'Terminated'],
  Configured: ['Configured', 'Running', 'Terminated'],
  Running: ['Running', 'Suspended', 'Terminated'],
  Suspended: ['Suspended', 'Running', 'Terminated'],
  Terminated: ['Destroyed'],
  Destroyed: [],
};

const expected = ({ end, withdrawn }, now) =>
  now > end + SKEW ? 'ExpiredLifecycleCredential' : (withdrawn ?? 'valid');

async function agree({ now, credentials }, { service, judge }) {
  const verdicts = credentials.map((credential) => expected(credential, now));
  const plcs = credentials.map(({ plc }) => plc);
  expect(await Promise.all(plcs.map(service.judge))).toEqual(verdicts);
  await service.authority.revocations.poll();
  await eventually(() => plcs.map(judge)).toEqual(verdicts);
  return verdicts;
}

/** A command that is followed by the comparison of all three on every credential so far. */
const command = (name, fields, act, check = () => true) =>
  fc.record(fields).map((args) => ({
    check: (model) => check(model, args),
    async run(model, real) {
      await act(model, real, args);
      for (const seen of [name, ...(await agree(model, real))]) real.seen.add(seen);
    },
    toString: () => `${name} ${JSON.stringify(args)}`,
  }));

const id = fc.constantFrom('a', 'b', 'c');
const of = (model, instanceId) => model.credentials.filter((one) => one.instanceId === instanceId);

const issue = command(
  'issue',
  { id, pick: fc.nat(11), minutes: fc.constantFrom(1, 20, 600) },
  async (model, { service }, { id, pick, minutes }) => {
    const present = model.states[id] ?? 'New';
    const state = NEXT[present][pick % NEXT[present].length] ?? 'Running';
    const asked = service.issue(id, state, { lifetime: `PT${minutes}M` });
    if (model.revoked.has(id)) return refuses(asked, 'RevokedInstance');
    if (present === 'Destroyed') return refuses(asked, 'ForbiddenTransition');
    if (state !== present) for (const earlier of of(model, id)) earlier.withdrawn ??= 'SupersededCredential';
    model.states[id] = state;
    model.credentials.push({ instanceId: id, end: model.now + minutes * MINUTE, plc: await asked });
  },
);

const COMMANDS = [
  ...Array(5).fill(issue),
  command(
    'revoke credential',
    { pick: fc.nat(99) },
    async ({ credentials }, { service }, { pick }) => {
      const credential = credentials[pick % credentials.length];
      await service.revoke({ credentialId: idOf(credential.plc) });
      credential.withdrawn = 'RevokedCredential';
    },
    ({ credentials }) => credentials.length > 0,
  ),
  command(
    'revoke instance',
    { id },
    async (model, { service }, { id }) => {
      await service.revoke({ instanceId: id });
      model.revoked.add(id);
      for (const credential of of(model, id)) credential.withdrawn = 'RevokedCredential';
    },
    (model, { id }) => of(model, id).length > 1,
  ),
  command('rotate', { immediate: fc.boolean() }, async (model, { service }, { immediate }) => {
    const asked = service.authority.anchors.rotate({ immediate }, ADMIN);
    if (!immediate && model.now < model.switchAt) return refuses(asked, 'AnchorInUse');
    await asked;
    model.switchAt = model.now + (immediate ? 0 : HOUR);
  }),
  command('restart', {}, async (_model, real) => {
    real.proxy.cut();
    real.service = await real.service.restart();
    real.proxy.pointAt(real.service);
  }),
  command(
    'step',
    { ms: fc.constantFrom(SECOND, 89 * SECOND, 91 * SECOND, 26 * MINUTE, HOUR) },
    async (model, { service }, { ms }) => {
      service.clock.advance(ms);
      model.now += ms;
      await service.authority.prune();
    },
  ),
];

test('the online verdict, a subscribed verifier and a model always agree', async () => {
  const seen = new Set();
  const property = fc.asyncProperty(
    fc.commands(COMMANDS, { maxCommands: 60, size: 'max' }),
    async (commands) => {
      const service = await liveService();
      const proxy = await startProxy(service);
      const { client, judge } = await subscribe(service, { url: proxy.url });
      const model = { now: service.clock(), switchAt: 0, states: {}, revoked: new Set(), credentials: [] };
      const real = { service, proxy, judge, seen };
      await fc.asyncModelRun(() => ({ model, real }), commands);
      await client.close();
      await real.service.close();
    },
  );
  await fc.assert(property, { seed: 20260925, numRuns: 8, endOnFailure: true });
  // Six commands and four verdicts: the seed reaches them all.
  expect(seen.size).toBe(10);
});
