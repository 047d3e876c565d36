// One corpus, played against the built package on this Node, on Node 24 and in Chromium.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { build } from 'rolldown';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { launchChromium } from '../support/browser.js';
import { ROOT } from '../support/index.js';
import { otherNode } from '../support/other-node.js';
import { reasonOf } from '../support/values.js';
import { keyCases } from './platforms/keys.js';
import { objectCases } from './platforms/objects.js';

const NODE_24 = '24.24.0';
const PLAY = './test/system/platforms/play.js';
const CASES = [...objectCases(), ...keyCases()];

function playOnNode(program) {
  const script = `import { text } from 'node:stream/consumers';
    import { play } from '${PLAY}';
    console.log(await play(await text(process.stdin)));`;
  const options = { cwd: ROOT, input: JSON.stringify(CASES), maxBuffer: 2 ** 26 };
  return JSON.parse(execFileSync(program, ['--input-type=module', '-e', script], options));
}

/** Keyed by the case's name, so that a difference shows where it is. */
const byName = (pick) => Object.fromEntries(CASES.map((each, index) => [each.name, pick(each, index)]));

let here;
beforeAll(() => {
  here = playOnNode(process.execPath);
});

test(`Node ${process.versions.node} gives the expected verdicts, from both classes`, () => {
  expect(new Set(CASES.map(({ name }) => name)).size).toBe(CASES.length);
  expect(byName((_, index) => here[index].Verifier.map(reasonOf))).toEqual(
    byName(({ expected }) => expected),
  );
  expect(byName((_, index) => here[index].AsyncVerifier)).toEqual(byName((_, index) => here[index].Verifier));
});

test('Node 24 gives the same verdicts, word for word', () => {
  const program = otherNode(NODE_24);
  expect(execFileSync(program, ['--version'], { encoding: 'utf8' })).toBe(`v${NODE_24}\n`);
  const there = playOnNode(program);
  expect(byName((_, index) => there[index])).toEqual(byName((_, index) => here[index]));
}, 600_000);

describe('Chromium', () => {
  let server;
  let browser;
  let there;

  async function playInPage(cases, prepare = () => {}) {
    const page = await browser.newPage();
    await page.goto(`http://127.0.0.1:${server.address().port}/`);
    await page.evaluate(prepare);
    // As text, since the test runner rewrites an import in a function.
    const call = `import('/play.js').then(({ play }) => play(${JSON.stringify(JSON.stringify(cases))}))`;
    return JSON.parse(await page.evaluate(call));
  }

  beforeAll(async () => {
    // No alias and no polyfill: the bundler has only package.json to go by.
    const { output } = await build({ input: join(ROOT, PLAY), platform: 'browser', write: false });
    server = createServer(({ url }, response) => {
      const isScript = url === '/play.js';
      response.setHeader('Content-Security-Policy', "default-src 'none'; script-src 'self'");
      response.setHeader('Content-Type', `text/${isScript ? 'javascript' : 'html'}; charset=utf-8`);
      response.end(isScript ? output[0].code : '<!doctype html>');
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    browser = await launchChromium();
    there = await playInPage(CASES);
  });

  afterAll(async () => {
    await browser?.close();
    server?.close();
  });

  const notSupported = (words) =>
    expect.objectContaining({
      valid: false,
      reason: 'NotSupported',
      message: expect.stringContaining(words),
    });

  function inBrowser({ nodeOnly, otherWords }, index) {
    if (nodeOnly) return [notSupported(nodeOnly)];
    return here[index].Verifier.map((one) => (otherWords ? { ...one, message: expect.any(String) } : one));
  }

  test('AsyncVerifier gives the same verdicts, or names what it cannot check', () => {
    expect(byName((_, index) => there[index].AsyncVerifier)).toEqual(byName(inBrowser));
  });

  test('Verifier does too, but accepts nothing that rests on RSA, and names AsyncVerifier', () => {
    for (const [index, { name, rsa }] of CASES.entries()) {
      const { Verifier: verdicts, AsyncVerifier: promised } = there[index];
      if (!rsa) expect(verdicts, name).toEqual(promised);
      else {
        expect(verdicts[0], name).toEqual(notSupported('use AsyncVerifier'));
        expect(
          verdicts.filter(({ valid, type }) => valid && type),
          name,
        ).toEqual([]);
      }
    }
  });

  test('without WebCrypto, as on plain HTTP, RSA is refused and the rest works', async () => {
    const cases = [true, false].map((wanted) => CASES.find(({ rsa }) => rsa === wanted));
    const [rsa, other] = await playInPage(cases, () => {
      delete Crypto.prototype.subtle;
    });
    expect(rsa.AsyncVerifier).toEqual(cases[0].expected.map(() => notSupported('HTTPS')));
    expect(other.AsyncVerifier.map(reasonOf)).toEqual(cases[1].expected);
  });
});
