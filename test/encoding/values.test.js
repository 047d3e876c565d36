import fc from 'fast-check';
import { expect, test } from 'vitest';
import { BoundedCache } from '../../src/cache.js';
import { fromBase64, fromBase64url, fromHex } from '../../src/encoding/bytes.js';
import { addDuration, parseDuration } from '../../src/encoding/duration.js';
import { DAY, formatTime, LATEST_TIME, MINUTE, parseTime } from '../../src/encoding/time.js';
import { quote } from '../../src/errors.js';
import { outcome, seeded } from '../support/values.js';

test.each([
  ['2026-09-25T22:00:00Z', '2026-09-25T22:00:00.000Z'],
  ['2026-09-26T03:30:00+05:30', '2026-09-25T22:00:00.000Z'],
  ['2026-09-25T21:30:00-00:30', '2026-09-25T22:00:00.000Z'],
  ['2026-09-25t22:00:00.1z', '2026-09-25T22:00:00.100Z'],
  ['2026-09-25T22:00:00.123456789Z', '2026-09-25T22:00:00.123Z'],
  ['2028-02-29T00:00:00Z', '2028-02-29T00:00:00.000Z'],
  ['0099-01-01T00:00:00Z', '0099-01-01T00:00:00.000Z'],
  ['9999-12-31T23:59:59-05:00', '9999-12-31T23:59:59.999Z'],
  ['0000-01-01T00:00:00+01:00', '0000-01-01T00:00:00.000Z'],
])('the time %s is %s', (text, instant) => {
  expect(formatTime(parseTime(text))).toBe(instant);
});

test.each([
  ['2026-09-25T22:00:00', 'no time zone'],
  ...['02-30', '02-29', '13-01', '00-10', '01-00'].map((day) => [`2026-${day}T00:00:00Z`, 'calendar']),
  ...['24:00:00', '00:60:00', '00:00:60'].map((time) => [`2026-09-25T${time}Z`, 'no time of day']),
  ...['2026-09-25', '1790373600', '2026-09-25T22:00:00+24:00', '2026-09-25T22:00:00Z\n'].map((text) => [
    text,
    'such as',
  ]),
])('the time %j is refused: %s', (text, cause) => {
  expect(outcome(() => parseTime(text))).toMatch(new RegExp(`^MalformedTime: .*${cause}`));
});

test('times are written and read as Date does it, in any zone', () => {
  const instant = fc.integer({ min: Date.parse('0000-01-02T00:00:00Z'), max: LATEST_TIME - 2 * DAY });
  const offset = fc.integer({ min: -1439, max: 1439 });
  fc.assert(
    fc.property(instant, offset, fc.constantFrom(19, 21, 22, 23), (time, minutes, length) => {
      const shifted = time + minutes * MINUTE;
      for (const each of [time, shifted, time + 0.5])
        expect(formatTime(each)).toBe(new Date(each).toISOString());
      const zone = (minutes < 0 ? '-' : '+') + formatTime(Math.abs(minutes) * MINUTE).slice(11, 16);
      const text = formatTime(shifted).slice(0, length) + zone;
      expect(parseTime(text)).toBe(Date.parse(text));
    }),
    seeded(2000),
  );
});

test.each([0, 1900, 2000, 2026, 2028])('the year %i has the days that Date gives it', (year) => {
  for (let day = 0; day < 14 * 33; day++) {
    const pad = (number, width) => String(number).padStart(width, '0');
    const text = `${pad(year, 4)}-${pad(Math.floor(day / 33), 2)}-${pad(day % 33, 2)}T00:00:00.000Z`;
    expect(outcome(() => parseTime(text)) === 'accepted', text).toBe(new Date(text).toJSON() === text);
  }
});

test.each([
  ['2026-01-31', 'PT90M', '2026-01-31T01:30:00.000Z'],
  ['2026-01-31', 'P1W', '2026-02-07T00:00:00.000Z'],
  ['2026-01-31', 'P1M', '2026-02-28T00:00:00.000Z'],
  ['2028-02-29', 'P1Y', '2029-02-28T00:00:00.000Z'],
  ['2026-01-31', 'PT0.5S', '2026-01-31T00:00:00.500Z'],
  ['2026-01-31', 'P1Y2M3DT4H5M6,7S', '2027-04-03T04:05:06.700Z'],
  ['2026-01-31', 'P9999Y', '9999-12-31T23:59:59.999Z'],
])('%s and %s is %s', (start, duration, end) => {
  expect(formatTime(addDuration(Date.parse(start), parseDuration(duration)))).toBe(end);
});

test.each(['', 'P', 'PT', 'PD', 'P1DT', '86400', '-P1D', 'P1H', 'PT1D', '15m'])(
  'the duration %j is refused',
  (text) => {
    expect(outcome(() => parseDuration(text))).toMatch(/^MalformedDuration/);
  },
);

test.each([
  [fromHex, ['FBFF', 'fbff'], ['FBF', 'FBFG', '0xFBFF', 'FB FF']],
  [fromBase64url, ['-_8'], ['-_8=', '+/8', '-_9', '-_8\n', 'A']],
  [fromBase64, ['-_8', '-_8=', '+/8', '+/8='], ['+/9', '+/=8', '+/8!']],
])('%o reads all of the text, or nothing', (decode, good, bad) => {
  for (const text of good) expect([...decode(text)], text).toEqual([0xfb, 0xff]);
  for (const text of bad) expect(decode(text), text).toBeUndefined();
});

test("someone else's text is bounded, and cannot steer a terminal", () => {
  expect(quote('a\n\u001b[2J\u009b\u202e')).toBe('"a\\n\\u001b[2J\\u009b\\u202e"');
  expect(quote('x'.repeat(1000))).toBe(`"${'x'.repeat(120)}…"`);
});

test('a full cache forgets its oldest entry', () => {
  const cache = new BoundedCache(2);
  expect([...'abacba'].map((key, call) => cache.get(key, () => call))).toEqual([0, 1, 0, 3, 1, 5]);
});
