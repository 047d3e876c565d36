// Fills a stopped service's database with PLCs, far faster than it could issue them.
import { closeSync, fsyncSync, openSync } from 'node:fs';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { check } from './measure.js';

const HOUR = 3_600_000;
const PER_INSTANCE = 10;

/**
 * Copies the service's first PLC, under IDs of the same form, for instances with random IDs that hold ten
 * each. The copies date from the last six days; every tenth is revoked, and has not expired, so it is on the list.
 */
export function fill(data, count) {
  const db = new Sqlite(join(data, 'ptf.sqlite'));
  try {
    for (const setting of ['journal_mode = OFF', 'synchronous = OFF', 'cache_size = -400000'])
      db.unsafeMode().pragma(setting);
    const values = { count, instances: count / PER_INSTANCE, now: Date.now(), step: (144 * HOUR) / count };
    const serials = (end) =>
      `with recursive n(i) as (select 1 union all select i + 1 from n where i < ${end})`;
    const hex = (bytes) => `lower(hex(randomblob(${bytes})))`;
    const tail = `'-' || ${hex(2)} || '-' || ${hex(2)} || '-' || ${hex(6)}`;
    const statements = [
      `${serials('@instances')} insert into instances (id, state, revoked, may_run)
        select 'bench/' || ${hex(4)} || '-' || ${hex(2)} || ${tail}, 'Created', 0, 0 from n`,
      `${serials('@count')}, dated as (select i, cast(@now - (@count - i) * @step as integer) as at from n)
        insert into credentials
          (id, type, instance_id, anchor_id, not_before, not_after, json, withdrawal, withdrawal_number)
        select printf('urn:uuid:%08x-%04x', at >> 16, at & 65535) || ${tail}, model.type,
          (select id from instances where rowid = 1 + i % cast(@instances as integer)), model.anchor_id,
          at, iif(i % 10, at, @now) + ${HOUR}, model.json, iif(i % 10, null, 'Revoked'), iif(i % 10, null, i / 10)
        from dated cross join (select * from credentials order by rowid limit 1) model`,
      'update writers set revocation_number = @count / 10',
    ];
    db.transaction(() => statements.map((text) => db.prepare(text).run(values)))();
    check(db.prepare('select count(*) from credentials').pluck().get() > count, 'the number of credentials');
  } finally {
    db.close();
  }
  // Otherwise the kernel writes it out during the first rounds, on the time of both sides.
  const file = openSync(join(data, 'ptf.sqlite'), 'r+');
  fsyncSync(file);
  closeSync(file);
}
