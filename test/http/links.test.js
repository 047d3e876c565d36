import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { WebSocket } from 'ws';
import { MINUTE, SECOND } from '../../src/encoding/time.js';
import { ADMIN } from '../support/authority.js';
import { eventually } from '../support/live.js';
import { AIFU, maasService, outcome } from './maas.js';

/** A tenant with one Controller instance. */
async function tenantOf(service, tenant = 'acme', terms = {}) {
  const request = { name: 'test', scopes: ['workflows', 'data'], tenant, ...terms };
  const { token, tokenId } = await service.authority.tokens.create(request, ADMIN);
  const caller = service.as(token);
  const controller = await caller.create();
  return {
    tokenId,
    start: (link) => outcome(caller.post(`/${controller}/MODULE/Start`, { module: 'Shout', link })),
    /** A plain request is checked as the upgrade is, and so tells whether the name is in use. */
    holds: async (link) => (await caller.get(`/${controller}/Link/${link}`)).body.code === 'IdentifierTaken',
    async open(link) {
      const socket = new WebSocket(`${service.url}${AIFU}/${controller}/Link/${link}`, {
        headers: { authorization: `Bearer ${token}` },
      });
      onTestFinished(() => socket.terminate());
      const closed = new Promise((resolve) => socket.on('error', () => {}).once('close', resolve));
      await once(socket, 'open');
      return { socket, closed };
    },
  };
}

test('a tenant has only its share of waiting links, over all its instances, and they expire', async () => {
  const service = await maasService({ maxTenantRuns: 2 });
  const [one, two, other] = await Promise.all(
    ['acme', 'acme', 'other'].map((name) => tenantOf(service, name)),
  );
  const old = await one.open('old');
  service.clock.advance(MINUTE);
  await two.open('new');
  await expect(two.open('third')).rejects.toThrow('429');
  await other.open('theirs');

  service.clock.advance(SECOND);
  await old.closed;
  await eventually(() => one.holds('old')).toBe(false);
  expect(await two.holds('new')).toBe(true);
  await two.open('third');
});

test('a waiting link closes when its token is revoked or expires, and no other does', async () => {
  const service = await maasService();
  const tenants = await Promise.all(
    [{}, { lifetime: 'PT30S' }, {}].map((terms) => tenantOf(service, 'acme', terms)),
  );
  const [revoked, expired] = await Promise.all(tenants.map((tenant) => tenant.open('mine')));
  await service.authority.tokens.revoke(tenants[0].tokenId, ADMIN);
  service.clock.advance(31 * SECOND);
  await Promise.all([revoked.closed, expired.closed]);
  expect(await tenants[2].holds('mine')).toBe(true);
});

test.each([
  ['closes', (socket) => socket.close(1000), 1000],
  ['breaks off', (socket) => socket.terminate(), 1006],
  ['sends a frame without a mask', (socket) => socket.send('x', { mask: false }), 1002],
  ['begins a long message unasked', (socket) => socket.send(Buffer.alloc(5000), { fin: false }), 1006],
])('a link whose client %s before the start is forgotten', async (_, deed, code) => {
  const tenant = await tenantOf(await maasService());
  const { socket, closed } = await tenant.open('mine');
  socket.ping();
  await once(socket, 'pong');
  expect(await tenant.holds('mine')).toBe(true);
  deed(socket);
  expect(await closed).toBe(code);
  await eventually(() => tenant.holds('mine')).toBe(false);
  expect(await tenant.start('mine')).toBe('404 NotFound');
});

test.each([
  ['rubbish', Buffer.from('this is no frame at all'), '500 ProtocolViolation'],
  ['a message above the limit', Buffer.alloc(2 << 20), '409 WorkflowStopped'],
])('a client that answers with %s fails its start, and loses its link', async (_, bytes, refusal) => {
  const service = await maasService({ limits: { messageBytes: 100 }, maxTenantRuns: 1 });
  const tenant = await tenantOf(service);
  const { socket, closed } = await tenant.open('mine');
  socket.once('message', () => socket.send(bytes));
  expect(await tenant.start('mine')).toBe(refusal);
  await closed;
  expect(await tenant.start()).toMatchObject({ state: 'ACTIVE' });
});
