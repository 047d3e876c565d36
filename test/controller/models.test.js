import { createHash } from 'node:crypto';
import { expect, test } from 'vitest';
import { createBaseline } from '../../src/aim/index.js';
import { openStage } from '../aim/puppet.js';
import { refuses } from '../support/authority.js';
import { echo, eventually, range } from '../support/workflows.js';

const MODEL_HASH = 'AIF-EVID-CONFIG-HASH';
const sha256 = (text) => createHash('sha256').update(text).digest('hex').toUpperCase();

/** Tags each input with its model, as it is before and after a wait. */
const tagger = (more) => ({
  modules: {
    A: {
      inputs: ['In'],
      outputs: ['Out'],
      code: `export default async ({ In }, { models }) => {
        const model = () => Buffer.from(models.get('m') ?? 'v0').toString();
        const before = model();
        await new Promise(setImmediate);
        return { Out: [In, before, model()].join(' ') };
      }`,
      ...more,
    },
  },
  inputs: ['In'],
  outputs: ['Out'],
  lines: ['.In > A.In', 'A.Out > .Out'],
  files: { 'models/v1': 'v1' },
});

async function share(run, model) {
  await run.sharedStorage().put(model, Buffer.from(model));
  return `shared:${model}#${sha256(model)}`;
}

test('models are swapped under a stream, between calls, and no message is lost', async () => {
  const { start, publish, evidence, records } = await openStage();
  await publish(tagger(), 'p');
  const { run } = await start('p');
  const outputs = [];
  let [sent, updating] = [0, true];
  const reading = (async () => {
    for await (const value of run.values('Out')) outputs.push(value.split(' '));
  })();
  const writing = (async () => {
    while (updating) await run.write('In', `${sent++}`);
  })();
  const seen = (model) => eventually(() => expect(outputs.at(-1)?.[1]).toBe(model));
  await seen('v0');
  await run.parts.updateModel('A', 'm', 'store:p/models/v1');
  await seen('v1');
  await run.parts.updateModel('A', 'm', await share(run, 'v2'));
  await seen('v2');
  updating = false;
  await writing;
  expect(await evidence(run.instances.get('A'), MODEL_HASH)).toEqual([Buffer.from(sha256('v2'), 'hex')]);
  await Promise.all([run.stop(), reading]);

  expect(outputs.map(([index]) => Number(index))).toEqual(range(sent));
  const models = outputs.map(([, before]) => before);
  expect(outputs.map(([, , after]) => after)).toEqual(models);
  expect(models).toEqual(models.toSorted());
  expect((await records('UpdateModel')).map(({ Details }) => Details.sha256)).toEqual(
    ['v1', 'v2'].map(sha256),
  );
});

test('a model that is unverified, unjudged or unapproved is not taken up, even after a restart', async () => {
  const { start, demand, refusals } = await openStage();
  const { run } = await start(tagger({ RestartLimit: 1 }));
  const update = (uri) => run.parts.updateModel('A', 'm', uri);
  const [good, bad] = [await share(run, 'good'), await share(run, 'bad')];
  await refuses(update(`shared:bad#${sha256('good')}`), 'InvalidEvidenceHash');
  await refuses(update('shared:bad'), 'InvalidArgument');
  await refuses(update('store:absent/m'), 'NotFound');
  await run.pause();
  await refuses(update(good), 'InvalidLifecycleState', 'paused');
  await run.resume();
  expect(await echo(run, 'x')).toBe('x v0 v0');

  await update(good);
  await demand(`${MODEL_HASH}=${sha256('good')}`);
  await refuses(update(bad), 'InvalidLifecycleState');
  await eventually(() => expect(run.parts.status('A')).toBe('ALIVE'));
  expect(await echo(run, 'x')).toBe('x good good');
  expect(await refusals()).toMatchObject([{ Reason: 'InvalidEvidenceHash' }]);
});

test('a module updates its own model under policy, and measures drift against its baseline', async () => {
  const { start, permit, refusals, records } = await openStage();
  await permit('A', 'UpdateModel');
  const { ask } = await start({
    modules: { A: {} },
    files: { 'A/baselines/m.json': createBaseline({ size: range(100) }) },
  });
  const update = async ({ api, text }, hash) => {
    await api.storage.put('next', Buffer.from('v1'));
    await api.models.update('m', `aim:next#${hash}`);
    return text(api.models.get('m'));
  };
  await refuses(ask('A', update, sha256('v2')), 'InvalidEvidenceHash');
  expect(await refusals()).toMatchObject([{ Operation: 'Call:updateModel', Reason: 'InvalidEvidenceHash' }]);
  expect(JSON.stringify(await records('Call:updateModel'))).not.toMatch('next');
  expect(await ask('A', update, sha256('v1'))).toBe('v1');

  const drift = ({ api }, name, sizes) => {
    for (const size of sizes) api.models.observe(name, { size });
    return api.models.drift(name);
  };
  expect(await ask('A', drift, 'm', range(100))).toBeCloseTo(0);
  expect(await ask('A', drift, 'm', range(100).fill(95))).toBeGreaterThan(0.25);
  await refuses(ask('A', drift, 'm', ['large']), 'InvalidArgument');
  await refuses(ask('A', drift, '../aim', []), 'InvalidArgument');
  await refuses(ask('A', drift, 'other', []), 'UnreadableFile');
});

test("a module takes a model from its own package, and not from another's", async () => {
  const { start, publish, authority } = await openStage();
  const show = { modules: { A: {} }, files: { model: 'v1' } };
  await Promise.all([publish(show, 'own'), publish(show, 'other')]);
  const Constraints = [{ Name: 'Operation', Value: 'UpdateModel' }];
  await authority.policies.set(
    { PolicyID: 'p', Target: { Type: 'AIMInstance', ID: 'store:own/*' }, Constraints },
    { actor: 'operator' },
  );
  const { ask } = await start('own');
  const update = async ({ api, text }, uri) => {
    await api.models.update('m', uri);
    return text(api.models.get('m'));
  };
  await refuses(ask('A', update, 'store:other/model'), 'NotAuthorised');
  expect(await ask('A', update, 'store:own@1.0.0/model')).toBe('v1');
});
