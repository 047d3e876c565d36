// Signatures that are made or verified on another thread, before the database has had its say.
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { MINUTE, parseTime, SECOND } from '../../src/encoding/time.js';
import { ADMIN, countRows, EDITIONS, idOf, openAuthority, PLC, refuses, sql } from '../support/authority.js';
import { auditRecords, tempFolder } from '../support/index.js';

describe('a PLC that waits behind another write', () => {
  async function busy(options) {
    const kit = await openAuthority(options);
    await kit.issue('earlier');
    let serial = 0;
    const behindAnother = async (ask) => (await Promise.all([kit.issue(`first ${serial++}`), ask()]))[1];
    return { ...kit, behindAnother };
  }
  const timeOf = (plc) => parseTime(plc.ProcessLifecycleCredentialTime.Data);

  test.each(EDITIONS)(
    'is signed at once, and stored and recorded as such, in the %s edition',
    async (edition) => {
      const data = tempFolder();
      const { authority, clock, behindAnother, judge, lastRecord } = await busy({ data });
      const asked = clock();
      const request = { instanceId: 'a', state: 'Created', lifetime: 'PT1M' };
      const issuing = behindAnother(() => authority.issueLifecycle(request, { ...ADMIN, edition }));
      request.instanceId = 'changed by the caller';
      clock.advance(SECOND);
      const plc = await issuing;
      expect([timeOf(plc), plc.ProcessInstanceID, await judge(plc)]).toEqual([asked, 'a', 'valid']);
      expect(typeof plc.Signature).toBe(edition === 'prose' ? 'object' : 'string');
      expect(await authority.credential(idOf(plc))).toEqual(plc);
      const [row] = sql(data, "select * from credentials where instance_id = 'a'");
      expect([Number(row.not_after), row.lifetime]).toEqual([asked + MINUTE, 'PT1M']);
      expect((await lastRecord()).Details.lifecycleCredentialId).toBe(idOf(plc));
    },
  );

  test.each([
    ['more than a second', SECOND + 1, 'PT1H'],
    ['more than a tenth of its life', 101, 'PT1S'],
    ['while the clock steps back', -1, 'PT1H'],
  ])('is signed anew if it waits %s', async (_, waited, lifetime) => {
    const { clock, issue, behindAnother } = await busy();
    clock.advance(SECOND);
    const issuing = behindAnother(() => issue('a', 'Created', { lifetime }));
    clock.advance(waited);
    expect(timeOf(await issuing)).toBe(clock());
  });

  test('is signed anew if another process has rotated the anchor', async () => {
    const data = tempFolder();
    const { clock, issue, behindAnother, judge } = await busy({ data });
    const { anchor } = await (await openAuthority({ data, clock })).rotateNow();
    const plc = await behindAnother(() => issue('a'));
    expect([plc.Issuer.KeyID, await judge(plc)]).toEqual([anchor.AnchorID, 'valid']);
  });

  test('is refused like any other, with a record and nothing else', async () => {
    const data = tempFolder();
    const { issue, behindAnother, lastRecord } = await busy({ data });
    const evidence = [{ Type: 'AIF-EVID-CODE-HASH', Value: 'AA', HashValue: '0'.repeat(64) }];
    for (const [code, state, more] of [
      ['ForbiddenTransition', 'Running', {}],
      ['ForbiddenTransition', 'Running', { evidence }],
      ['InvalidEvidenceHash', 'Created', { evidence }],
      ['MalformedDuration', 'Created', { lifetime: 'PT0S' }],
    ]) {
      const before = countRows(data, 'credentials');
      await refuses(
        behindAnother(() => issue('a', state, more)),
        code,
      );
      expect((await lastRecord()).Reason).toContain(code);
      expect(countRows(data, 'credentials')).toBe(before + 1);
    }
  });

  test('keeps its place in the line, and is not lost by closing', async () => {
    const data = tempFolder();
    const { authority, issue } = await busy({ data });
    const all = [issue('a'), issue('a', 'Running'), authority.revoke({ instanceId: 'a' }, ADMIN)];
    const late = refuses(issue('a', 'Suspended'), 'RevokedInstance');
    await authority.close();
    const [, running, { revoked }] = await Promise.all([...all, late]);
    expect(revoked).toContain(idOf(running));
  });
});

describe('a Trust Request from a sender whose key is remembered', () => {
  async function known() {
    const kit = await openAuthority();
    const sender = await kit.enrol('a');
    const ask = async () => (await kit.ask(sender, 'IssueCredential', 'a')).code;
    expect(await ask()).toBe('Success');
    return { ...kit, sender, ask };
  }

  test('is not verified again on the main thread, and gets a response that verifies', async () => {
    const { authority, sender, request, verifier } = await known();
    const verify = vi.spyOn(Object.getPrototypeOf(sender.signer.publicKey), 'verify');
    onTestFinished(() => verify.mockRestore());
    for (const edition of EDITIONS) {
      const asked = request(sender, 'IssueCredential', 'a', { targetType: PLC, edition });
      verify.mockClear();
      const { response } = await authority.answer(asked);
      expect(verify).not.toHaveBeenCalled();
      expect((await verifier()).verifyResponse(response, asked)).toMatchObject({ valid: true });
      expect(verify).toHaveBeenCalled();
    }
  });

  test('is refused if it is forged, altered, stale or replayed, and none of that is recorded', async () => {
    const { authority, clock, sender, enrol, request, send } = await known();
    const forger = { id: 'a', signer: (await enrol('b')).signer };
    const genuine = request(sender, 'IssueCredential', 'a');
    const before = (await auditRecords(authority)).length;
    const outcomes = await Promise.all(
      [
        request(forger, 'IssueCredential', 'a'),
        { ...genuine, MessageID: 'other' },
        { ...genuine, Signature: { ...genuine.Signature, Algorithm: 'PTF-ALGO-SIG-ED25519' } },
        request(sender, 'IssueCredential', 'a', { now: clock() - 6 * MINUTE }),
        genuine,
        genuine,
      ].map(send),
    );
    expect(outcomes.map(({ code }) => code)).toEqual([
      'InvalidMessageSignature',
      'InvalidMessageSignature',
      'AlgorithmMismatch',
      'StaleMessage',
      'Success',
      'ReplayedMessage',
    ]);
    expect(await auditRecords(authority)).toHaveLength(before + 1);
  });

  test('is refused once the sender is revoked', async () => {
    const { authority, ask } = await known();
    await authority.revoke({ instanceId: 'a' }, ADMIN);
    expect(await ask()).toBe('RevokedInstance');
  });
});
