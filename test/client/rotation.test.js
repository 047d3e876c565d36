import { generateKeyPairSync } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { generateSigner } from '../../src/crypto/keys.js';
import { DAY, SECOND } from '../../src/encoding/time.js';
import { readAnchor } from '../../src/objects/anchor.js';
import { createRecovery } from '../../src/objects/recovery.js';
import { ADMIN, openAuthority, refuses } from '../support/authority.js';
import { manualClock, ptf, tempFolder } from '../support/index.js';
import { eventually, liveService, party, subscribe } from '../support/live.js';
import { TOKEN } from '../support/service.js';

const UNTRUSTED = 'UntrustedCredentialIssuer';

test('five automatic rotations under continuous issuing and verifying give no false refusal', async () => {
  const service = await liveService({ firstAnchor: { lifetime: 'PT12S' } });
  const { clock, authority } = service;
  let undelivered = 0;
  await authority.revocations.subscribe({ update: () => undelivered++, fail() {} });
  const { client, judge, errors } = await subscribe(service, {
    clockSkewMs: 0,
    onUpdate: () => undelivered--,
  });
  const holder = await client.enrol(party('module'), { token: TOKEN });
  const [signers, refusals] = [new Set(), []];
  let live = [];
  while (signers.size < 6) {
    clock.advance(SECOND / 2);
    // Judged at once: the first credential of a new signer comes before that signer's first list.
    const plc = await service.issue('a', 'Created', { lifetime: 'PT3S' });
    signers.add(plc.Issuer.KeyID);
    live = [...live, plc].filter(({ Validity }) => Date.parse(Validity.NotAfter) >= clock());
    refusals.push(...live.map(judge), ...(await Promise.all(live.map(service.judge))));
    await holder.renew();
    refusals.push(
      judge(holder.credentials.instanceCredential),
      judge(holder.credentials.lifecycleCredential),
    );
    // The clock runs faster than the service's upkeep and the network, so it waits for them between steps.
    await authority.keepUp();
    await authority.revocations.poll();
    await eventually(() => undelivered).toBe(0);
  }
  expect(refusals.length).toBeGreaterThan(500);
  expect([...new Set(refusals), ...errors]).toEqual(['valid']);
});

test.each([
  [true, 2],
  [false, 1],
])('with autoRotate %s, an anchor with a third of its life left makes %d', async (autoRotate, count) => {
  const { authority, clock, anchorIds } = await openAuthority({
    autoRotate,
    firstAnchor: { lifetime: 'P3D' },
  });
  const after = async (ms) => {
    clock.advance(ms);
    await Promise.all([authority.keepUp(), authority.keepUp()]);
    return (await anchorIds()).length;
  };
  expect([await after(2 * DAY - 1), await after(1), await after(1)]).toEqual([1, count, count]);
});

test('the service rotates by itself, and on command', async () => {
  const service = await liveService({ firstAnchor: { lifetime: 'P3D' } });
  const { judge } = await subscribe(service);
  service.clock.advance(2 * DAY);
  await eventually(async () => (await service.call('GET', '/v1/anchors')).body.successions).toHaveLength(1);
  const before = await service.issue('a');
  const { anchor } = (await service.call('POST', '/v1/anchors/rotate', { immediate: true })).body;
  const after = await service.issue('a');
  expect([before, after].map(({ Issuer }) => Issuer.KeyID === anchor.AnchorID)).toEqual([false, true]);
  await eventually(() => [before, after].map(judge)).toEqual(['valid', 'valid']);
});

test('a compromised anchor goes at once with its waiting successor, and only the recovery key leads on', async () => {
  const [service, key] = [await liveService({ firstAnchor: { lifetime: 'P3D' } }), generateSigner()];
  const [pinned, plain] = [
    await subscribe(service, { recoveryKey: key.publicKey }),
    await subscribe(service),
  ];
  const old = await service.issue('a');
  const waiting = await service.authority.anchors.rotate({}, ADMIN);
  const { recoveryRequest } = await service.revoke({ anchorId: old.Issuer.KeyID });
  expect(recoveryRequest.Replaces).toEqual([waiting.anchor.AnchorID, old.Issuer.KeyID]);
  expect(readAnchor(recoveryRequest.Successor).notAfter).toBe(service.clock() + 3 * DAY);
  const held = [old, await service.issue('a')];
  for (const { judge } of [pinned, plain])
    await eventually(() => held.map(judge)).toEqual([UNTRUSTED, UNTRUSTED]);

  const recovery = createRecovery(key, recoveryRequest);
  const publish = async (body) => (await service.call('POST', '/v1/anchors/recover', body)).body.code;
  expect(await publish({ ...recovery, Replaces: ['other'] })).toBe('InvalidSignature');
  expect(await publish(createRecovery(key, { ...recoveryRequest, Successor: waiting.anchor }))).toBe(
    'CredentialMismatch',
  );
  expect(await publish(recovery)).toBeUndefined();
  await eventually(() => held.map(pinned.judge)).toEqual([UNTRUSTED, 'valid']);
  await refuses(subscribe(service, { anchors: [waiting.anchor] }), 'UnknownSigner');
});

test('the commands take an operator from a compromise to a recovery', async () => {
  const service = await liveService({ clock: manualClock(Date.now()) });
  const [folder, data] = [tempFolder(), ['--data', service.data]];
  const save = (name, content) => {
    writeFileSync(join(folder, name), typeof content === 'string' ? content : JSON.stringify(content));
    return join(folder, name);
  };
  const run = async (...args) => {
    const { status, stdout, stderr } = await ptf(args);
    expect(status, stderr).toBe(0);
    return stdout;
  };
  const { privateKey, publicKey } = generateKeyPairSync('ed25519');
  const secret = save('recovery.key', privateKey.export({ type: 'pkcs8', format: 'pem' }));
  const pinned = ['--recovery-key', save('recovery.pub', publicKey.export({ type: 'spki', format: 'pem' }))];
  const [anchor, old] = [await service.anchor(), await service.issue('a')];

  const request = save('request.json', await run('revoke', '--anchor', anchor.AnchorID, '--json', ...data));
  await run(
    'anchor',
    'recover',
    save('recovery.json', await run('anchor', 'vouch', request, '--key', secret)),
    ...data,
  );

  service.clock.advance(Date.now() - service.clock());
  const files = [save('old.json', old), save('new.json', await service.issue('a'))];
  const list = save('list.json', await service.authority.revocations.list());
  const verify = [
    'verify',
    ...files,
    '--anchor',
    save('anchor.json', anchor),
    '--revocations',
    list,
    '--json',
  ];
  const [withKey, without] = await Promise.all([ptf([...verify, ...pinned]), ptf(verify)]);
  expect(
    withKey.stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line).reason ?? 'valid'),
  ).toEqual([UNTRUSTED, 'valid']);
  expect(without).toMatchObject({ status: 1, stdout: '', stderr: expect.stringContaining('UnknownSigner') });
});
