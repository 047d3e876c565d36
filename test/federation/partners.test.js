import { createServer } from 'node:http';
import { describe, expect, test } from 'vitest';
import { importSigner } from '../../src/crypto/import.js';
import { generateSigner } from '../../src/crypto/keys.js';
import { HOUR, MINUTE } from '../../src/encoding/time.js';
import { signLifecycleCredential } from '../../src/objects/credential.js';
import { ADMIN, foreignAnchor, refuses } from '../support/authority.js';
import { issueCertificate } from '../support/certificates.js';
import { manualClock } from '../support/index.js';
import { eventually, heldAnchor, listen, liveService, recoveryOf, startProxy } from '../support/live.js';

const UNTRUSTED = 'UntrustedCredentialIssuer';
const OUT_OF_SCOPE = 'PolicyViolation:AnchorScope';
const KEY = generateSigner();
const recoveryKey = JSON.stringify(KEY.publicKey.toJwk());

const verdicts = (service, ...objects) => eventually(() => Promise.all(objects.map(service.judge)));
const warnings = ({ log }) => eventually(() => log.map((line) => JSON.parse(line).code));

describe('two services', () => {
  async function federate({ reachable = true, limits } = {}) {
    const ours = await liveService({ limits });
    const theirs = await liveService({ clock: ours.clock });
    const proxy = await startProxy(theirs);
    if (!reachable) proxy.cut();
    const terms = new URLSearchParams({
      scope: 'theirs/*',
      revocations: `${proxy.url}/v1/revocations`,
      recoveryKey,
    });
    expect((await ours.call('POST', `/v1/anchors?${terms}`, await theirs.anchor())).status).toBe(201);
    return { ours, theirs, proxy, first: await theirs.issue('theirs/1') };
  }

  test("the partner's rotations and revocations are followed, within the scope, and never for our IDs", async () => {
    const { ours, theirs, first } = await federate();
    await ours.issue('theirs/ours');
    await theirs.rotateNow();
    await theirs.rotateNow();
    const later = await Promise.all(['theirs/2', 'other/1', 'theirs/ours'].map((id) => theirs.issue(id)));
    await verdicts(ours, first, ...later).toEqual(['valid', 'valid', OUT_OF_SCOPE, OUT_OF_SCOPE]);
    expect(await ours.authority.verify(first)).toMatchObject({ revocationChecked: true });
    await theirs.revoke({ instanceId: 'theirs/1' });
    await verdicts(ours, first, later[0]).toEqual(['RevokedCredential', 'valid']);
    await ours.authority.anchors.distrust(first.Issuer.KeyID, ADMIN);
    expect(await ours.judge(later[0])).toBe(UNTRUSTED);
  });

  test('its list is held to the limit that the operator set', async () => {
    const { ours, first } = await federate({ limits: { listBytes: 100 } });
    await warnings(ours).toContain('LimitExceeded');
    expect(await ours.judge(first)).toBe('RevocationUnknown');
  });

  test('its credentials are refused until its list has come, and when that is stale', async () => {
    const { ours, theirs, proxy, first } = await federate({ reachable: false });
    await warnings(ours).toContain('Unavailable');
    expect(await ours.judge(first)).toBe('RevocationUnknown');
    proxy.pointAt(theirs);
    await verdicts(ours, first).toEqual(['valid']);
    proxy.cut();
    ours.clock.advance(11 * MINUTE);
    expect(await ours.judge(first)).toBe('StaleRevocationList');
    proxy.pointAt(theirs);
    await verdicts(ours, first).toEqual(['valid']);
  });

  test('what was learnt survives a restart, and so does the way to a recovery', async () => {
    const { ours, theirs, proxy, first } = await federate();
    const [anchor, rotation] = [await theirs.anchor(), await theirs.rotateNow()];
    const second = await theirs.issue('theirs/2');
    await verdicts(ours, second).toEqual(['valid']);
    proxy.cut();
    const again = await ours.restart();
    expect(await again.judge(second)).toBe('RevocationUnknown');
    const revocation = await theirs.revoke({ anchorId: rotation.anchor.AnchorID });
    const third = await theirs.issue('theirs/3');
    proxy.pointAt(theirs);
    await verdicts(again, first, second, third).toEqual([UNTRUSTED, UNTRUSTED, UNTRUSTED]);
    await refuses(again.authority.anchors.trust(anchor, {}, ADMIN), 'UntrustedAnchor', 'withdrawn');
    await theirs.recover(KEY, revocation);
    await verdicts(again, second, third, await theirs.issue('other/1')).toEqual([
      UNTRUSTED,
      'valid',
      OUT_OF_SCOPE,
    ]);
  });
});

describe('a list on a plain web server', () => {
  async function site(pages = {}) {
    const asked = [];
    const { url } = await listen(
      createServer((request, response) => {
        asked.push(request.url);
        const page = pages[request.url];
        if (typeof page === 'string') response.writeHead(302, { location: page }).end();
        else response.writeHead(page ? 200 : 404).end(JSON.stringify(page));
      }),
    );
    return { url, pages, asked };
  }

  async function partner() {
    const [ours, web] = [await liveService(), await site()];
    const anchor = (id) => heldAnchor(id, ours.clock);
    const trust = ({ json }, path, terms) =>
      ours.authority.anchors.trust(json, { revocations: web.url + path, recoveryKey, ...terms }, ADMIN);
    return { ours, web, anchor, trust, first: anchor('first') };
  }

  test.each(['thief', 'genuine'])(
    "a recovery undoes a thief's successor with the ID %s, after a restart",
    async (id) => {
      const { ours, web, anchor, trust, first } = await partner();
      const [thief, genuine] = [anchor(id), anchor('genuine')];
      web.pages['/list'] = thief.list({ Successions: [first.names(thief)] });
      await trust(first, '/list');
      await verdicts(ours, thief.issue()).toEqual(['valid']);
      web.pages['/list'] = genuine.list({ Recoveries: [recoveryOf(KEY, [first], genuine)] });
      const again = await ours.restart();
      await verdicts(again, genuine.issue(), first.issue()).toEqual(['valid', UNTRUSTED]);
      expect(await again.judge(thief.issue())).toMatch(/^(Untrusted|Invalid)/);
    },
  );

  test.each([
    ['an instance', () => 'instance'],
    ['our anchor', async (ours) => (await ours.anchor()).AnchorID],
    ['our authority', (ours) => ours.authority.name()],
    ['another partner', () => 'other'],
  ])('a successor cannot take the ID of %s', async (_, idOf) => {
    const { ours, web, anchor, trust, first } = await partner();
    const [own, other] = [await ours.issue('instance'), anchor('other')];
    await ours.authority.anchors.trust(other.json, {}, ADMIN);
    const usurper = anchor(await idOf(ours));
    web.pages['/list'] = usurper.list({ Successions: [first.names(usurper)] });
    await trust(first, '/list');
    await warnings(ours).toContain('IdentifierTaken');
    await verdicts(ours, own, other.issue(), usurper.issue()).toEqual([
      'valid',
      'valid',
      expect.stringMatching(/^(Untrusted|Invalid)/),
    ]);
  });

  test("a partner's recovery key cannot take over another partner's anchor", async () => {
    const { ours, web, anchor, trust, first } = await partner();
    const other = anchor('other');
    await ours.authority.anchors.trust(other.json, { scope: 'other/*' }, ADMIN);
    web.pages['/list'] = other.list({ Recoveries: [recoveryOf(KEY, [first], other)] });
    await trust(first, '/list');
    await warnings(ours).toContain('IdentifierTaken');
    await verdicts(ours, other.issue('other/1'), other.issue('a')).toEqual(['valid', OUT_OF_SCOPE]);
  });

  test('two anchors of a partner, trusted one by one on the same terms, share its list', async () => {
    const { ours, web, anchor, trust, first } = await partner();
    const second = anchor('second');
    web.pages['/list'] = second.list({ Successions: [first.names(second)] });
    await trust(second, '/list');
    await trust(first, '/list');
    await verdicts(ours, first.issue(), second.issue()).toEqual(['valid', 'valid']);
  });

  test('neither a redirect nor an address in an anchor is followed', async () => {
    const { ours, web, trust, first } = await partner();
    const elsewhere = await site({ '/list': first.list() });
    const named = foreignAnchor(ours.clock(), {
      revocation: { CRL: `${elsewhere.url}/list`, OCSP: elsewhere.url },
    });
    await ours.authority.anchors.trust(named.json, {}, ADMIN);
    expect(await ours.authority.verify(named.issue('a'))).toMatchObject({
      valid: true,
      revocationChecked: false,
    });
    web.pages['/list'] = `${elsewhere.url}/list`;
    await trust(first, '/list');
    await warnings(ours).toContain('Unavailable');
    expect([await ours.judge(first.issue()), elsewhere.asked]).toEqual(['RevocationUnknown', []]);
    expect(new Set(web.asked)).toEqual(new Set(['/list/stream', '/list']));
    await trust(first, '', { revocations: `${elsewhere.url}/list` });
    await verdicts(ours, first.issue()).toEqual(['valid']);
  });
});

test.each(['pem', 'der'])('an anchor is imported from a certificate in %s', async (form) => {
  const ours = await liveService({ clock: manualClock(Date.now()) });
  const [id, now] = ['urn:example:partner', ours.clock()];
  const certificate = issueCertificate({ ca: true, names: [`URI:${id}`] });
  const terms = {
    id: 'plc',
    issuer: { id, signer: importSigner(certificate.keyPem) },
    issuerName: id,
    edition: 'prose',
  };
  const plc = signLifecycleCredential(
    { ...terms, now, notBefore: now, notAfter: now + HOUR },
    'a',
    'Running',
  );
  const unfit = await ours.call(
    'POST',
    '/v1/anchors',
    issueCertificate({ keyUsage: ['keyEncipherment'] })[form],
  );
  expect([unfit.body.detail, await ours.judge(plc)]).toEqual([
    expect.stringContaining('key usage'),
    UNTRUSTED,
  ]);
  expect(await ours.call('POST', '/v1/anchors', certificate[form])).toMatchObject({
    status: 201,
    body: { AnchorID: id },
  });
  expect(await ours.judge(plc)).toBe('valid');
});
