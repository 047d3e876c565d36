import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Command } from 'commander';
import { expect, onTestFinished, test, vi } from 'vitest';
import { addLinkOptions, linkOptionsOf } from '../../src/cli/link-options.js';
import { readAddress } from '../../src/link/address.js';
import { Links } from '../../src/link/links.js';
import { openAuthority, refuses } from '../support/authority.js';
import { generateKeyPem } from '../support/certificates.js';
import { tempFolder } from '../support/index.js';
import { openLinks, TLS } from '../support/links.js';
import { freePort } from '../support/ports.js';

test('an address has one spelling, however many slashes end it', () => {
  expect(readAddress('wss://Host/a//').url).toBe('wss://host:443/a');
});

test.each(
  [
    [{ peers: ['http://127.0.0.1:1'] }, 'starts with https://'],
    [{ peers: ['mqtt:/user:secret@host'] }, 'starts with https://'],
    [{ peers: ['wss://user:secret@host'] }, "only a broker's address"],
    [{ peers: ['wss://host/?secret'] }, 'no query'],
    [{ peers: ['mqtt://user:secret@host'] }, 'topic prefix'],
    [{ peers: ['mqtt://host/a/+/b'] }, 'topic prefix'],
    [{ peers: ['mqtt://user:secret%@host/a'] }, 'write % as %25'],
    [{ peers: ['coap://host/path'] }, 'no path'],
    [{ peers: ['coap://host:0'] }, 'port 0'],
    [{ peers: ['mqtt://user:secret@host/a#one', 'mqtt://HOST:1883/a/#two'] }, 'given twice'],
    [{ listen: ['ws://127.0.0.1:0#partner'] }, 'admit it instead'],
    [{ listen: ['https://127.0.0.1:0'] }, 'needs a TLS certificate'],
    [{ admit: ['partner'] }, 'address to listen at'],
    [{ tls: { cert: TLS.cert } }, 'both a certificate and its key'],
    [{ tls: { cert: TLS.cert, key: generateKeyPem('P-256') } }, 'not that of the certificate'],
    [{ tls: { ca: 'ca.pem' } }, 'not in PEM form'],
    [{ name: 'a b' }, "a Controller's name"],
    [{ patienceMs: 2 ** 32 }, 'an hour at most'],
  ].map(([options, words]) => ({ options, words })),
)('wrong options are refused, without their secrets: $words', ({ options, words }) => {
  const make = () => new Links({ clock: Date.now }, options, () => {});
  expect(make).toThrow(
    expect.objectContaining({ code: 'InvalidSetting', message: expect.stringContaining(words) }),
  );
  expect(make).not.toThrow('secret');
});

test('peers are normalised, and shown without login or authority', () => {
  const peers = [
    'WSS://Host/link/',
    'mqtts://user:secret@Broker/ptf/a#urn:x',
    'coap://[::1]',
    'https://host:8443',
  ];
  expect(new Links({ clock: Date.now }, { peers }, () => {}).peers).toEqual([
    'wss://host:443/link',
    'mqtts://broker:8883/ptf/a',
    'coap://[::1]:5683',
    'https://host:8443',
  ]);
});

test('only a configured address is dialled, however it is spelled', async () => {
  const own = await openAuthority();
  const { links: listener } = openLinks(own, { listen: ['ws://127.0.0.1:0', 'coap://127.0.0.1:0'] });
  const [named, other] = await listener.listen();
  expect(await listener.listen()).toEqual([named, other]);
  const { links } = openLinks(own, { peers: [named] });
  for (const address of [other, `${named}/path`, named.replace('ws', 'wss')])
    await refuses(links.dial(address), 'NotAuthorised', 'not among the peers');
  expect((await links.dial(`${named.toUpperCase()}/#ignored`)).peer.id).toBe(listener.id);
});

test.each(['ws', 'coap'])(
  'a %s port that is taken is named, and listening can be tried again',
  async (scheme) => {
    const own = await openAuthority();
    const { links: first } = openLinks(own, { listen: [`${scheme}://127.0.0.1:${await freePort()}`] });
    const [taken] = await first.listen();
    const { links } = openLinks(own, { listen: ['https://127.0.0.1:0', taken] });
    await refuses(links.listen(), 'Unavailable', `${taken}" failed: EADDRINUSE`);
    await first.close();
    expect(await links.listen()).toContain(taken);
  },
);

const parse = (...args) => linkOptionsOf(addLinkOptions(new Command()).parse(args, { from: 'user' }).opts());

test('flags become options', () => {
  const folder = tempFolder();
  const files = Object.entries(TLS).flatMap(([name, pem]) => {
    writeFileSync(join(folder, name), pem);
    return [`--link-${name}`, join(folder, name)];
  });
  const flags =
    '--link-listen wss://a:1 --link-listen coap://a --link-admit x --peer ws://b#x --link-name n --link-patience 2m --max-links 3';
  expect(parse(...flags.split(' '), ...files)).toEqual({
    listen: ['wss://a:1', 'coap://a'],
    admit: ['x'],
    peers: ['ws://b#x'],
    name: 'n',
    patienceMs: 120_000,
    maxLinks: 3,
    tls: TLS,
  });
  expect(parse()).toBeUndefined();
  expect(() => parse('--link-admit', 'x')).toThrow('need --link-listen or --peer');
});

test("a broker's password comes from the environment, for an address with a user and none", () => {
  vi.stubEnv('PTF_BROKER_PASSWORD', '100% p@ss#');
  onTestFinished(() => vi.unstubAllEnvs());
  const { peers } = parse('--peer', 'mqtt://u@a/p', '--peer', 'mqtt://u:own@b/p', '--peer', 'mqtt://c/p');
  expect(peers.map((peer) => readAddress(peer).login?.password)).toEqual(['100% p@ss#', 'own', undefined]);
});
