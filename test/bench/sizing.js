// Usage: node test/bench/sizing.js [modules] [URL of an empty PostgreSQL database], after a build, on Linux.
// Prints what a renewal costs `ptf serve` in CPU time and in bytes. It measures no waiting, so other load matters little.
import { execFileSync, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import Sqlite from 'better-sqlite3';
import pg from 'pg';
import { createIdentity, createTrustRequest, generateSigner } from '../../dist/index.js';

const PTF = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
const TABLES = ['credentials', 'audit', 'instances', 'spent'];
const MS_PER_TICK = 1000 / Number(execFileSync('getconf', ['CLK_TCK']));

const [count = '2000', database] = process.argv.slice(2);
if (!/^[1-9]\d{0,4}$/.test(count)) throw new TypeError('give a number of modules below 100000');
const modules = Array.from({ length: Number(count) }, () => ({
  id: `fleet/${randomUUID()}`,
  signer: generateSigner(),
}));

const folder = mkdtempSync(join(tmpdir(), 'ptf-sizing-'));
const env = { PATH: process.env.PATH, PTF_ADMIN_TOKEN: randomUUID(), PTF_PASSPHRASE: randomUUID() };
const data = ['--data', join(folder, 'data')];
const shared = database ? ['--database', database] : undefined;
const service = spawn(process.execPath, [PTF, 'serve', '--port', '0', ...data, ...(shared ?? [])], {
  env,
  stdio: ['ignore', 'pipe', 'inherit'],
});

/** User and system time of a process, or with `field` 13, of the children that it has waited for. */
function cpuMs(pid, field = 11) {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ');
  return (Number(fields[field]) + Number(fields[field + 1])) * MS_PER_TICK;
}

/** The service's CPU time for each module, with so many requests at once. */
async function cpuMsEach(atOnce, work) {
  const [before, waiting] = [cpuMs(service.pid), modules.values()];
  const worker = async () => {
    for (const self of waiting) await work(self);
  };
  await Promise.all(Array.from({ length: atOnce }, worker));
  return Number(((cpuMs(service.pid) - before) / modules.length).toFixed(2));
}

/** Of each table, with its indexes. */
async function rowsAndBytes() {
  const sqlite = database ? undefined : new Sqlite(join(folder, 'data/ptf.sqlite'), { readonly: true });
  const pool = database && new pg.Pool({ connectionString: database });
  const sizes = {};
  for (const table of TABLES) {
    const bytes = sqlite
      ? `(select sum(pgsize) from dbstat join sqlite_master using (name) where tbl_name = '${table}')`
      : `pg_total_relation_size('${table}')`;
    const query = `select count(*) as rows, ${bytes} as bytes from ${table}`;
    sizes[table] = sqlite ? sqlite.prepare(query).get() : (await pool.query(query)).rows[0];
  }
  await (sqlite ? sqlite.close() : pool.end());
  return sizes;
}

function cpuSecondsOf(...args) {
  const before = cpuMs('self', 13);
  execFileSync(process.execPath, [PTF, ...args], { env, stdio: ['ignore', 'ignore', 'inherit'] });
  return (cpuMs('self', 13) - before) / 1000;
}

try {
  const [line] = await Promise.race([once(service.stdout, 'data'), once(service, 'exit')]);
  const url = /^listening on (\S+)/.exec(line)[1];
  async function post(path, body) {
    const headers = { authorization: `Bearer ${env.PTF_ADMIN_TOKEN}` };
    const response = await fetch(url + path, { method: 'POST', headers, body: JSON.stringify(body) });
    const answer = await response.json();
    if (!response.ok || answer.Response?.Status === 'Failure') throw new Error(JSON.stringify(answer));
  }
  const enrol = (self) =>
    post('/v1/instances', { instanceId: self.id, instanceType: 'AIMInstance', cii: createIdentity(self) });
  const renewal = { operation: 'IssueCredential', targetType: 'ProcessLifecycleCredential' };
  const renew = (self) => post('/v1/trust', createTrustRequest(self, { ...renewal, targetId: self.id }));

  const enrolment = await cpuMsEach(32, enrol);
  const before = await rowsAndBytes();
  await cpuMsEach(32, renew);
  const cpu = { enrolment, renewalAlone: await cpuMsEach(1, renew), renewalOf32: await cpuMsEach(32, renew) };
  const after = await rowsAndBytes();
  const bytesEach = TABLES.map((table) => {
    const { rows, bytes } = table === 'instances' ? { rows: 0, bytes: 0 } : before[table];
    return [table, Math.round((after[table].bytes - bytes) / (after[table].rows - rows))];
  });
  const residentMb = Math.round(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${service.pid}/status`))[1] / 1024);
  const file = join(folder, 'backup');
  const backup = {
    databaseBytes: TABLES.reduce((sum, table) => sum + Number(after[table].bytes), 0),
    cpuSeconds: cpuSecondsOf('backup', file, ...(shared ?? data)),
    bytes: statSync(file).size,
    restoreCpuSeconds: cpuSecondsOf('restore', file, '--data', join(folder, 'restored')),
  };
  console.log(JSON.stringify({ cpuMs: cpu, bytes: Object.fromEntries(bytesEach), residentMb, backup }));
} finally {
  if (service.kill()) await once(service, 'exit');
  rmSync(folder, { recursive: true });
}
