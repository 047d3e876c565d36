import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { encodeFrame, makeFrame } from '../../src/envelope/frame.js';
import { refuses } from '../support/authority.js';
import { tempFolder } from '../support/index.js';
import { eventually } from '../support/workflows.js';
import { openStage } from './puppet.js';

export const ALONE = { modules: { A: {} } };
const PAIR = { modules: { A: {}, B: { outputs: ['Theirs'] } }, outputs: ['Out'], lines: ['B.Theirs > .Out'] };
const ENVIRONMENT = 'AIF-EVID-ENVIRONMENT';

export const demandFor = (confinement) => `${ENVIRONMENT}=${Buffer.from(confinement).toString('hex')}`;

/** Goes around the SDK, as a hostile module would. */
const sendRaw = ({ fs }, bytes) => void fs.writeSync(3, Buffer.from(bytes));
const bytesOf = (...frame) => [...Buffer.concat(encodeFrame(makeFrame(...frame)))];

/** The attempt ends the run, and the audit log names the module. */
export async function expectReported({ refusals }, run, attempt, reason) {
  await refuses(attempt, reason, 'the module "A"');
  await refuses(run.finished, reason, 'the module "A"');
  expect((await refusals()).at(-1)).toMatchObject({ Target: run.instances.get('A'), Reason: reason });
}

/** The modules that the audit log accuses of a violation, each with the whole reason. */
export async function violationsOf({ records }) {
  return (await records('ConfineModule')).map(({ Target, Reason }) => `${Target.split('/')[1]} ${Reason}`);
}

export const triedFile = (module) =>
  `${module} SandboxViolation: the module "${module}": it tried to read or change a file that is not its own`;

/** A loopback port of this test, and a function with which a module connects to it. */
export async function openPort() {
  const visitors = [];
  const server = createServer((socket) => visitors.push(socket.on('error', () => {}).end()));
  onTestFinished(() => server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const connect = ({ net }, port) =>
    new Promise((resolve, reject) =>
      net.connect(port, '127.0.0.1', () => resolve('connected')).on('error', reject),
    );
  return { visitors, visit: [connect, server.address().port] };
}

/** What holds through a Controller at either level. `unseen` is the code with which the level refuses a file. */
export function testIsolation(sandbox, { unseen, confinement }) {
  test('a module from the Store reads its own folder, but not the data folder', async () => {
    const data = tempFolder();
    const stage = await openStage({ sandbox, data, hidden: [data] });
    await stage.publish({ ...ALONE, files: { 'A/own': 'mine' } }, 'p');
    const { run, ask, dare } = await stage.start('p');
    const read = ({ fs }, path) => fs.readFileSync(path, 'utf8');
    const files = readdirSync(data).map((name) => join(data, name));
    expect(await dare('A', read, 'own')).toBe('mine');
    for (const path of [...files, '../top.json']) await refuses(ask('A', read, path), unseen);
    await expectReported(stage, run, dare('A', read, files[0]), 'ModuleFailed');
    expect(await violationsOf(stage)).toEqual([triedFile('A')]);
  });

  test('a refused file is reported though the module catches the error, and a missing one of its own is not', async () => {
    const data = tempFolder();
    const attempts = {
      A: ({ fs }, path) => fs.promises.readdir(path),
      B: ({ fs }, path) => new Promise((_, reject) => fs.createReadStream(`${path}/key`).on('error', reject)),
      C: ({ fs }) => fs.writeFileSync('index.js', ''),
      D: ({ fs }) => fs.readFileSync('no/such/file'),
    };
    const stage = await openStage({ sandbox });
    const { run, ask } = await stage.start({ modules: { A: {}, B: {}, C: {}, D: {} } });
    for (const [module, attempt] of Object.entries(attempts))
      await expect(ask(module, attempt, data)).rejects.toHaveProperty('code');
    await run.stop();
    expect(await violationsOf(stage)).toEqual(['A', 'B', 'C'].map(triedFile));
  });

  test('a violation is reported as the module loads, and only once', async () => {
    const stage = await openStage({ sandbox });
    const files = { 'A/index.js': `(await import('node:fs')).writeFileSync('index.js', '')` };
    await refuses(stage.start({ ...ALONE, files }), 'ModuleFailed');
    expect(await violationsOf(stage)).toEqual([triedFile('A')]);
    const { run, dare } = await stage.start(ALONE);
    const twice = [0, 1].flatMap(() => bytesOf('control', 0, { Type: 'violation' }));
    await expectReported(stage, run, dare('A', sendRaw, twice), 'ProtocolViolation');
    expect(await violationsOf(stage)).toHaveLength(2);
  });

  test("a module cannot read another module's storage", async () => {
    const stage = await openStage({ sandbox });
    const { run, ask, dare } = await stage.start(PAIR);
    const read = async ({ api, text }, name) => text(await api.storage.get(name));
    await ask('B', ({ api }) => api.storage.put('secret', Buffer.from('of B')));
    expect(await dare('B', read, 'secret')).toBe('of B');
    for (const name of ['B/secret', '../B/secret']) await refuses(ask('A', read, name), 'NotFound');
    const secure = async ({ api, text }, mine) => {
      const { storage } = await api.security();
      if (mine) await storage.init('key', Buffer.from(mine));
      return text(await storage.read('key'));
    };
    expect(await dare('B', secure, 'of B')).toBe('of B');
    await refuses(ask('A', secure), 'NotFound');
    const call = { Type: 'call', Id: 1000, Method: 'storageGet', Arguments: ['B', 'secret'] };
    await ask('A', sendRaw, bytesOf('control', 0, call));
    await eventually(async () =>
      expect(await stage.refusals()).toMatchObject([
        { Actor: run.instances.get('A'), Operation: 'Call:storageGet', Reason: 'NotAuthorised' },
      ]),
    );
    await expectReported(stage, run, dare('A', read, 'secret'), 'NotFound');
  });

  test.each([
    ['through the SDK', [({ api }) => api.ports.write('Theirs', 'forged')]],
    ['with a frame of its own making', [sendRaw, bytesOf('message', 1, {}, Buffer.from('forged'))]],
  ])('a module cannot write to a port that is not its own %s', async (_, attempt) => {
    const stage = await openStage({ sandbox });
    const { run, dare } = await stage.start(PAIR);
    await dare('B', ({ api }) => api.ports.write('Theirs', 'real'));
    expect(await run.read('Out')).toBe('real');
    await expectReported(stage, run, dare('A', ...attempt), 'UndeclaredChannel');
    expect(run.parts.channels()[0]).toMatchObject({ name: 'B.Theirs > .Out', admitted: 1 });
  });

  test("the level is in the PLC's Evidence, and a policy can require it", async () => {
    const { start, demand, evidence, refusals } = await openStage({ sandbox });
    await demand(demandFor(confinement));
    const { run } = await start(ALONE);
    expect((await evidence(run.instances.get('A'), ENVIRONMENT)).map(String)).toEqual([confinement]);
    const unconfined = await openStage({ sandbox: 'insecure-none' });
    await unconfined.demand(demandFor(confinement));
    await refuses(unconfined.start(ALONE), 'InvalidEvidenceHash');
    expect([await refusals(), await unconfined.refusals()]).toMatchObject([
      [],
      [{ Reason: 'InvalidEvidenceHash' }],
    ]);
  });
}
