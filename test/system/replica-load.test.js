import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { canonicalize } from '../../src/encoding/canonical.js';
import { createTrustRequest } from '../../src/objects/trust-message.js';
import { idOf, newInstance, outcomeOf, PLC } from '../support/authority.js';
import { ptf, servePtf, tempFolder } from '../support/index.js';
import { PASSPHRASE, query, usePostgres } from '../support/postgres.js';
import { clientOf, TOKEN } from '../support/service.js';
import { eventually, range } from '../support/workflows.js';

const WORKERS = 3;
const MOST_ROUNDS = 2000;
const KILLS = 3;
const postgres = usePostgres();

test('three replicas under load, one killed again and again, and PostgreSQL restarted', async () => {
  const database = await postgres.createDatabase();
  const env = { PTF_DATABASE: database, PTF_PASSPHRASE: PASSPHRASE, PTF_ADMIN_TOKEN: TOKEN };
  const cwd = tempFolder();
  const serve = () =>
    servePtf(['--sandbox', 'insecure-none', '--failures-per-minute', '1000000'], { env, cwd });
  const replicas = await Promise.all(range(3).map(serve));
  const command = async (...args) => JSON.parse((await ptf([...args, '--json'], { env, cwd })).stdout);

  const acknowledged = [];
  const terminated = [];
  const requests = [];
  const seen = { unanswered: 0, unavailable: 0, replayed: 0, rounds: 0, served: [0, 0, 0] };
  let stopping = false;

  /** The answer, or nothing if the replica or the database was away. */
  async function post(replica, path, body) {
    const answer = await clientOf(replicas[replica % 3].url)('POST', path, body).catch(() => undefined);
    if (answer && answer.status !== 503) {
      expect([200, 201, 409], answer.text).toContain(answer.status);
      seen.served[replica % 3]++;
      return answer;
    }
    seen[answer ? 'unavailable' : 'unanswered']++;
    await sleep(20);
  }

  async function move(replica, instanceId, state) {
    const answer = await post(replica, '/v1/credentials/lifecycle', { instanceId, state });
    if (answer?.status !== 201) return false;
    acknowledged.push(answer.body);
    if (state === 'Terminated') terminated.push(instanceId);
    return true;
  }

  async function send(replica, request) {
    const answer = await post(replica, '/v1/trust', request.message);
    const outcome = answer && outcomeOf(answer.body);
    if (outcome?.code === 'ReplayedMessage') seen.replayed++;
    else if (outcome) request.accepted++;
    if (outcome?.code === 'Success') acknowledged.push(outcome.payload);
  }

  /** One instance's life, in which every step races with itself or its opposite on the other replicas. */
  async function live(id, at) {
    const self = newInstance(id);
    const enrolled = await post(at, '/v1/instances', self.body);
    if (!enrolled) return;
    acknowledged.push(enrolled.body.instanceCredential, enrolled.body.lifecycleCredential);
    await move(at + 1, id, 'Running');
    const message = createTrustRequest(self, { operation: 'IssueCredential', targetType: PLC, targetId: id });
    const request = { id, message, accepted: 0 };
    requests.push(request);
    await Promise.all(range(3).map((replica) => send(replica, request)));
    const [ended] = await Promise.all(
      ['Terminated', 'Running', 'Running'].map((state, index) => move(at + index, id, state)),
    );
    if (ended) expect(await move(at + 2, id, 'Running')).toBe(false);
    seen.rounds += Number(ended);
  }

  const load = Promise.all(
    range(WORKERS).map(async (worker) => {
      for (let round = 0; round < MOST_ROUNDS && !stopping; round++)
        await live(`${worker}/${round}`, worker + round);
    }),
  );
  /** Until every replica has served again, and more instances have lived. */
  function progress() {
    const before = structuredClone(seen);
    const moved = () =>
      seen.rounds >= before.rounds + 10 &&
      seen.served.every((count, index) => count > before.served[index] + 5);
    return Promise.race([load, eventually(() => expect(moved()).toBe(true))]);
  }
  const logs = [];
  try {
    for (const kill of range(KILLS)) {
      await progress();
      replicas[0].child.kill('SIGKILL');
      logs.push((await replicas[0].ended).stderr);
      if (kill === 1 || kill === 2) {
        await postgres.stop({ crash: kill === 1 });
        const { unavailable } = seen;
        await eventually(() => expect(seen.unavailable).toBeGreaterThan(unavailable));
        await postgres.start();
      }
      replicas[0] = await serve();
    }
    await progress();
  } finally {
    stopping = true;
    await load;
  }
  expect([seen.unanswered, seen.unavailable, seen.replayed, terminated.length]).not.toContain(0);

  // Every request once more. One that never got through is decided now.
  await Promise.all(
    range(3).map(async (replica) => {
      for (const request of requests.filter((_, index) => index % 3 === replica))
        await send(replica, request);
    }),
  );

  // No acknowledged write is lost, and each has its audit record.
  const stored = new Map(
    (await query(database, 'select id, json from credentials')).map(({ id, json }) => [
      id,
      canonicalize(JSON.parse(json)),
    ]),
  );
  expect(
    acknowledged.filter((credential) => stored.get(idOf(credential)) !== canonicalize(credential)),
  ).toEqual([]);
  const records = (await query(database, 'select record from audit')).map(({ record }) => JSON.parse(record));
  const recorded = new Set(records.flatMap(({ Details }) => Object.values(Details ?? {})));
  expect([...stored.keys()].filter((id) => !recorded.has(id))).toEqual([]);

  // No request is accepted twice, by the answers or by the log.
  expect(requests.filter(({ accepted }) => accepted > 1)).toEqual([]);
  const decided = records
    .filter(({ Operation }) => Operation.startsWith('TrustRequest:'))
    .map(({ Actor }) => Actor);
  expect(decided.sort()).toEqual(requests.map(({ id }) => id).sort());

  // No terminated instance is Running again, or holds a PLC that says so.
  const ended = await query(
    database,
    `select instances.id, state, count(*)::int as good, bool_or(json like '%"Running"%') as running
     from instances join credentials on instance_id = instances.id
     where instances.id = any($1) and credentials.type = $2 and withdrawal is null group by instances.id`,
    terminated,
    PLC,
  );
  expect(ended).toEqual(
    terminated.map(() => ({ id: expect.any(String), state: 'Terminated', good: 1, running: false })),
  );

  for (const { child } of replicas) child.kill('SIGTERM');
  for (const { status, stderr } of await Promise.all(replicas.map((replica) => replica.ended))) {
    expect(status).toBe(0);
    logs.push(stderr);
  }
  expect(logs.join('')).not.toMatch(/hunter2|InternalError|BrokenAuditChain/);
  const [verdict, revocation] = [
    await command('audit', 'verify'),
    await command('revoke', '--instance', terminated[0]),
  ];
  expect([verdict.valid, verdict.heads.length >= 3, verdict.records >= records.length]).toEqual([
    true,
    true,
    true,
  ]);
  expect(revocation.revoked.length).toBeGreaterThan(0);
});
