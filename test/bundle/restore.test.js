import { expect, test } from 'vitest';
import { Bundles } from '../../src/bundle/run/bundles.js';
import { ADMIN, openAuthority, refuses } from '../support/authority.js';
import { copyOf, restored } from '../support/backup.js';
import { tempFolder } from '../support/index.js';
import { NAME, probeBundle, UNSIGNED } from '../support/mcp.js';

const HOST = { level: 'node-permissions', hidden: [] };
const acceptUnenforced = ['filesystem', 'network', 'environment', 'subprocess', 'native'];

test('after a restore no bundle runs, nor is admitted again by its client, until the operator says so', async () => {
  const data = tempFolder();
  const { authority, clock } = await openAuthority({ data });
  const [old, file, terms] = [new Bundles(authority, HOST), probeBundle(), { ...UNSIGNED, acceptUnenforced }];
  await old.setPolicy({ ...UNSIGNED, minLevel: 1, permissions: { network: 'full' } }, ADMIN);
  await old.admit(file, terms, ADMIN);
  const copy = await copyOf({ data, clock });
  await old.revoke(NAME, ADMIN);

  const { report, ...after } = await restored(copy, { clock });
  const bundles = new Bundles(after.authority, HOST);
  expect([report.revoked.bundles, await bundles.policy()]).toEqual([1, { minLevel: 1 }]);
  await refuses(bundles.checkOut(NAME, ADMIN), 'RevokedBundle', 'restored');
  await refuses(bundles.admit(file, terms, ADMIN), 'RevokedBundle', '--repin');
  await bundles.configure(NAME, { repin: true }, ADMIN);
  const { info, release } = await bundles.checkOut(NAME, ADMIN);
  await release();
  expect(info.state).toBe('admitted');
});
