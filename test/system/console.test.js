import { execFile } from 'node:child_process';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { DAY, HOUR } from '../../src/encoding/time.js';
import { createTrustRequest } from '../../src/objects/trust-message.js';
import { ADMIN, foreignAnchor, newInstance, sql } from '../support/authority.js';
import { launchChromium } from '../support/browser.js';
import { auditRecords, EXAMPLE, manualClock, ROOT, tempFolder } from '../support/index.js';
import { liveService } from '../support/live.js';
import { samples } from '../support/samples.js';
import { chain, writeWorkflow } from '../support/workflows.js';

const MARKUP = `<img src=x onerror="alert(1)">&amp; #/?%41 '`;

let browser;
let page;
const [faults, requests] = [[], []];

// One tab serves all tests, since a new one costs more than most of them. Each service is an origin of its own.
beforeAll(async () => {
  browser = await launchChromium();
  page = await browser.newPage({ viewport: { width: 900, height: 600 } });
  page.setDefaultTimeout(60_000);
  page.on('pageerror', ({ message }) => faults.push(message));
  page.on('request', (request) => requests.push(request));
  await page.exposeFunction('violated', (directive) => faults.push(directive));
  await page.addInitScript(() =>
    addEventListener('securitypolicyviolation', (event) => globalThis.violated(event.violatedDirective)),
  );
});
afterAll(() => browser?.close());

const soon = (read) => expect.poll(read, { interval: 100, timeout: 60_000 });

/** A service, with the tab signed in to it. No test may break the policy, throw, or call another origin. */
async function openConsole(options) {
  const service = await liveService({ clock: manualClock(Date.now()), ...options });
  onTestFinished(async () => {
    // A later service may get the same port.
    await page.evaluate(() => [localStorage, sessionStorage].map((storage) => storage.clear()));
    await page.goto('about:blank');
    const elsewhere = requests.splice(0).filter((request) => !request.url().startsWith(`${service.url}/`));
    expect([faults.splice(0), elsewhere]).toEqual([[], []]);
  });
  await page.emulateMedia({ colorScheme: 'light', reducedMotion: 'reduce' });
  const { token: secret } = await service.authority.tokens.createLink('alice', ADMIN);
  const link = `${service.url}/#sign-in/${secret}`;
  await page.goto(link);
  const sees = (text) => soon(() => page.innerText('body')).toContain(text);
  await sees('Signing');
  const press = (name) => page.getByRole('button', { name, exact: true }).click();
  return {
    ...service,
    ...{ link, secret, sees, press },
    follow: (name) => page.getByRole('link', { name, exact: true }).click(),
    /** The cells of one column of a table, counted from 1. */
    column: (table, number) =>
      page.locator(`[aria-label="${table}"] td:nth-child(${number})`).allTextContents(),
    async agree(action) {
      await press(`${action}…`);
      await press(action);
    },
  };
}

test('a link signs in once, a reload stays signed in, and signing out ends the session', async () => {
  const { authority, link, secret, sees, press } = await openConsole();
  expect(page.url()).not.toContain(secret);
  expect(requests.filter((request) => request.url().split('#')[0].includes(secret))).toEqual([]);
  await page.reload();
  await sees('Signing');
  await press('Sign out');
  await sees('ptf console');
  expect((await authority.tokens.list()).tokens).toEqual([]);
  await page.goto(link);
  await sees('This link has been used already');
  await sees('ptf console');
});

test('the commands on the empty pages work as typed, and fill them', async () => {
  const cwd = tempFolder();
  symlinkSync(join(ROOT, 'docs'), join(cwd, 'docs'));
  const { sees, follow, column } = await openConsole({
    data: join(cwd, 'ptf-data'),
    adminToken: undefined,
    workflows: [EXAMPLE],
  });
  async function obey(name, advice) {
    await follow(name);
    await sees(advice);
    const script = await page.locator('pre').innerText();
    await promisify(execFile)('sh', ['-ec', script], { cwd, env: { PATH: process.env.PATH } });
  }
  await obey('Instances', 'No instances yet');
  await page.reload();
  await sees('Not enrolled');
  await obey('Workflows', 'No workflow is running');
  await soon(() => column('Channels', 5)).toEqual(['1', '1', '1', '0', '0']);
});

test('the theme follows the system until one is chosen, and a session that has expired says so', async () => {
  const { clock, sees, press, follow } = await openConsole();
  await sees('No other authority is trusted');
  const isDark = () =>
    page.evaluate(() => getComputedStyle(document.body).backgroundColor.match(/\d+/)[0] < 99);
  expect(await isDark()).toBe(false);
  await page.emulateMedia({ colorScheme: 'dark' });
  await soon(isDark).toBe(true);
  await press('Light theme');
  await page.reload();
  await sees('Dark theme');
  expect(await isDark()).toBe(false);
  clock.advance(8 * HOUR + 1);
  await follow('Audit');
  await sees('Your session has ended');
  await sees('ptf console');
});

test('the policy is in force: markup, inline style and inline script are refused', async () => {
  await openConsole();
  const refusals = await page.evaluate(() =>
    [
      () => document.body.insertAdjacentHTML('beforeend', '<b>'),
      () => Object.assign(document.createElement('script'), { text: '1' }),
      () => document.body.setAttribute('style', 'color: red'),
    ].map((attempt) => {
      try {
        return attempt();
      } catch (error) {
        return error.name;
      }
    }),
  );
  expect(refusals).toEqual(['TypeError', 'TypeError', undefined]);
  await soon(() => faults).toEqual([
    'require-trusted-types-for',
    'require-trusted-types-for',
    'style-src-attr',
  ]);
  faults.length = 0;
});

test('an instance named in markup is suspended, resumed and revoked, and the log says by whom', async () => {
  const { authority, issue, judge, sees, press, follow, agree, column } = await openConsole();
  await authority.enrol({ ...newInstance(MARKUP).body, specification: '<b>\u202eevil</b>' }, ADMIN);
  const running = await issue(MARKUP, 'Running');
  await follow('Instances');
  await sees('<b>\\u202eevil</b>');
  await follow(MARKUP);
  await press('Revoke…');
  await press('Cancel');
  expect(await judge(running)).toBe('valid');
  await agree('Suspend');
  await sees('IssueCredential: Suspended');
  expect(await judge(running)).toBe('SupersededCredential');
  await agree('Resume');
  await sees('Suspend…');
  // Someone else is quicker.
  await issue(MARKUP, 'Suspended');
  await agree('Suspend');
  await sees('is Suspended, not Running');
  await agree('Revoke');
  await sees('RevokeInstance');
  expect(await column('Credentials', 3)).toEqual(Array(6).fill('Revoked'));
  expect((await column('Decisions', 4))[0]).toBe('console alice');
  expect(await page.locator('main img, main b, main .heading button').count()).toBe(0);
});

test('the keyboard alone rotates the anchor, and the timeline shows each stage', async () => {
  const { authority, clock, sees } = await openConsole();
  await authority.anchors.trust(foreignAnchor(clock(), { id: MARKUP }).json, {}, ADMIN);
  const focused = () => page.evaluate(() => document.activeElement.textContent);
  const keys = async (...names) => {
    for (const name of names) await page.keyboard.press(name);
  };
  const statuses = () => page.locator('summary .badge').allTextContents();
  async function inDialog(...names) {
    await keys('Enter');
    await soon(focused).toBe('Cancel');
    await keys(...names);
  }
  await keys('Tab');
  await inDialog('Escape');
  await soon(focused).toBe('Rotate…');
  await inDialog('Tab', 'Tab', 'Enter');
  await soon(statuses).toEqual(['Next', 'Signing', 'Trusted']);
  await sees(MARKUP);
  const [next, present] = await Promise.all(
    [0, 1].map((row) => page.locator('.signs').nth(row).getAttribute('x')),
  );
  expect(Number.parseFloat(next) - Number.parseFloat(present)).toBeCloseTo((100 * HOUR) / (365 * DAY), 3);
  await inDialog('Tab', 'Enter');
  await soon(statuses).toEqual(['Signing', 'Trusted', 'Trusted']);
  // The dialog is for what is so now, not for what the page last showed.
  await authority.anchors.rotate({}, ADMIN);
  await inDialog();
  await sees('Finish the rotation');
  await keys('Escape');
  await soon(focused).toBe('Rotate…');
  await keys('Tab', 'Enter');
  await sees('Fingerprint');
  await keys(...Array(5).fill('Shift+Tab'), 'Enter');
  await soon(focused).toBe('Audit');
  expect(await page.locator('[aria-current=page]').textContent()).toBe('Audit');
});

test('100,000 instances are paged and searched, fifty at a time', async () => {
  const { data, call, sees, press, follow, column } = await openConsole();
  sql(
    data,
    `with recursive n(i) as (select 0 union all select i + 1 from n where i < 99999)
      insert into instances (id, state, revoked, may_run)
      select printf('fleet/%05d', i), 'Running', i = 77777, 0 from n`,
  );
  const ids = (first, length = 50) =>
    Array.from({ length }, (_, index) => `fleet/${`${first + index}`.padStart(5, 0)}`);
  const shows = (wanted) => soon(() => column('Instances', 1)).toEqual(wanted);
  await follow('Instances');
  await shows(ids(0));
  for (const [name, first] of [
    ['Next', 50],
    ['Next', 100],
    ['Previous', 50],
  ]) {
    await press(name);
    await shows(ids(first));
  }
  await follow('fleet/00060');
  await follow('← All instances');
  await shows(ids(50));
  await page.getByLabel('Search').fill('T/999');
  await shows(ids(99_900));
  await press('Next');
  await shows(ids(99_950));
  await page.getByLabel('State').selectOption('Revoked');
  await sees('No match');
  await page.getByLabel('Search').fill('');
  await shows(['fleet/77777']);

  const listed = [];
  for (let after = ''; after !== undefined; ) {
    const { body } = await call('GET', `/v1/instances?limit=1000${after && `&after=${after}`}`);
    listed.push(...body.instances.map(({ instanceId }) => instanceId));
    after = body.next;
  }
  expect(listed.join() === ids(0, 100_000).join()).toBe(true);
});

test("a workflow's graph follows its rate, its queues and a refusal", async () => {
  const { folder } = writeWorkflow(chain());
  const { call, issue, sees, follow, column } = await openConsole({
    workflows: [folder],
    sandbox: 'insecure-none',
  });
  const { token } = (
    await call('POST', '/v1/tokens', { name: 't', scopes: ['workflows', 'data'], tenant: MARKUP })
  ).body;
  const ask = async (method, path, body) => (await call(method, `/MPAI/AIFU/${path}`, body, { token })).body;
  const { id: controller } = await ask('POST', 'Controller');
  const { id } = await ask('POST', `${controller}/MODULE/Start`, { module: 'Top' });
  const write = (text) => ask('POST', `${controller}/MODULE/${id}/Input/string/1`, text);
  const labels = () =>
    page
      .locator('.channel')
      .evaluateAll((all) =>
        all.map((edge) => [...edge.querySelectorAll('text')].map((text) => text.textContent)),
      );
  await follow('Workflows');
  await sees(MARKUP);
  await soon(labels).toEqual(Array(2).fill(['0/s', expect.stringMatching(/^queue 0\//), '0 refused']));
  await page.locator('.module').focus();
  // Noted in the page, since a rate shows for only a second.
  await page.evaluate(() =>
    new MutationObserver(() => {
      globalThis.rate ||= Number.parseFloat(document.querySelector('.flowing .first')?.textContent);
    }).observe(document.body, { subtree: true, attributes: true }),
  );
  for (const text of ['a', 'b', 'c']) await write(text);
  await soon(async () => (await labels())[1][1]).toMatch(/^queue 3\//);
  expect(await page.evaluate(() => [globalThis.rate > 0, document.activeElement.matches('.module')])).toEqual(
    [true, true],
  );

  const { runs } = (await call('GET', '/v1/runs')).body;
  expect(runs[0].channels).toMatchObject([{ admitted: 3 }, { admitted: 3, delivered: 0, pending: 3 }]);
  await issue(`Top/${id}`, 'Suspended');
  await write('d');
  await soon(() => column('Channels', 7)).toEqual(['1 InvalidLifecycleState', '0']);
  expect((await labels())[0][2]).toBe('1 refused');
  await sees('Failed');
  await page.keyboard.press('Enter');
  await sees(runs[0].modules[0].instanceId);
});

test('the audit log is searched, and its chain is shown intact and then broken', async () => {
  const { authority, data, issue, sees, press, follow, column } = await openConsole();
  await issue(MARKUP);
  await Promise.all(Array.from({ length: 60 }, (_, index) => issue(`m${index}`)));
  await issue(MARKUP, 'Destroyed').catch(() => {});
  await follow('Audit');
  await sees(`The chain links every record (${(await auditRecords(authority)).length})`);
  await soon(async () => (await column('Decisions', 3)).slice(0, 2)).toEqual([MARKUP, 'm59']);
  await page.getByLabel('Search').fill('<IMG');
  await soon(() => column('Decisions', 3)).toEqual([MARKUP, MARKUP]);
  await page.getByLabel('Outcome').selectOption('Failure');
  await soon(() => column('Decisions', 5)).toEqual([expect.stringContaining('ForbiddenTransition')]);
  // Neither the earlier result nor the earlier rows stand in for an answer that does not come.
  await page.route(/v1\/audit/, (route) => route.abort());
  await press('Check the chain');
  await sees('The check did not come to an end');
  await page.getByLabel('Outcome').selectOption('Success');
  await soon(() => column('Decisions', 5)).toEqual([]);
  await page.unrouteAll();
  sql(data, "update audit set record = replace(record, 'm7', 'm8')");
  await press('Check the chain');
  await sees('the audit chain is broken');
});

test('the inspector verifies step by step, RSA too, and no request carries the object', async () => {
  const { authority, clock, issue, rotateNow, sees, press, follow } = await openConsole();
  const loads = () => requests.filter((request) => request.url().endsWith('/verifier.js')).length;
  expect(loads()).toBe(0);
  const sender = newInstance(MARKUP);
  const { instanceCredential, lifecycleCredential: superseded } = await authority.enrol(sender.body, ADMIN);
  await rotateNow();
  const running = await issue(MARKUP, 'Running');
  await authority.anchors.rotate({ immediate: true, algorithm: 'PTF-ALGO-SIG-RSA-PSS-SHA256' }, ADMIN);
  const byRsa = await issue('rsa');
  const foreign = foreignAnchor(clock());
  const presentation = {
    CII: sender.body.cii,
    InstanceCredential: instanceCredential,
    ProcessLifecycleCredential: running,
  };
  const request = createTrustRequest(sender, {
    operation: 'EstablishTrust',
    targetType: 'CII',
    targetId: MARKUP,
    presentation,
    now: clock(),
  });
  // An answer may have a Presentation too, and is no request for that.
  const { response } = samples('schema');
  await page.evaluate((now) => Object.assign(Date, { now: () => now }).name, clock());
  await follow('Inspector');
  const before = requests.length;

  /** The verdict, and the first letter of each step's outcome. */
  async function inspect(object) {
    await page.getByLabel('Object').fill(typeof object === 'string' ? object : JSON.stringify(object));
    await press('Verify');
    const verdict = await page.locator('.verdict h2').textContent();
    return [
      verdict,
      (await page.locator('.verdict li .badge').allTextContents()).map(([letter]) => letter).join(''),
    ];
  }
  const PLC = 'ProcessLifecycleCredential';
  for (const [object, verdict, steps] of [
    [byRsa, `Valid${PLC}`, 'PPPPPPPPP'],
    [
      { ...byRsa, LifecycleState: 'Running' },
      `Refused${PLC}InvalidLifecycleCredentialSignature`,
      'PPPPFSSSS',
    ],
    [superseded, `Refused${PLC}SupersededCredential`, 'PPPPPPPPF'],
    [response, 'RefusedTrustResponseUnknownSigner', 'PPPFSS'],
    [request, 'ValidTrustRequest', expect.stringMatching(/^P{6,}$/)],
    [MARKUP, 'RefusedUnknownMalformedJSON', 'PPF'],
    [running, `Valid${PLC}`, 'PPPPPPPPP'],
  ])
    expect(await inspect(object)).toEqual([verdict, steps]);
  await sees(MARKUP);
  await page.getByText('Trust other anchors').click();
  await page.getByLabel('A Trust Anchor').fill(JSON.stringify(foreign.json));
  expect(await inspect(foreign.issue('a'))).toEqual([`Valid${PLC}`, 'PPPPPPPS']);

  const sent = requests
    .slice(before)
    .map((one) => `${one.method()} ${one.url().split('/').slice(3).join('/')} ${one.postData()}`);
  expect([...new Set(sent.filter((line) => !line.includes(' console/')))].sort()).toEqual([
    'GET v1/anchors null',
    'GET v1/revocations null',
  ]);
  expect(loads()).toBe(1);

  await follow('Instances');
  await follow('rsa');
  await follow(byRsa.ProcessLifecycleCredentialID);
  await sees('Its signature matches its content');
  expect(JSON.parse(await page.getByLabel('Object').inputValue())).toEqual(byRsa);
});
