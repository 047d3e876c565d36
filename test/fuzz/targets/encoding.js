import assert from 'node:assert/strict';
import { isUtf8 } from 'node:buffer';
import fc from 'fast-check';
import { canonicalize } from '../../../src/encoding/canonical.js';
import { addDuration, parseDuration } from '../../../src/encoding/duration.js';
import { parseJson } from '../../../src/encoding/json.js';
import { decodeText } from '../../../src/encoding/text.js';
import { formatTime, parseTime } from '../../../src/encoding/time.js';
import { attempt, holds } from '../attempt.js';
import { nearBytes, nearText } from '../near.js';

const DEPTH = 3;
const JSON_TOKEN = /("(?:[^"\\]|\\.)*")(\s*:)?|[[\]{}]|-?\d[\d.eE+-]*/g;
const NUMBERS = ['-0', '-0.0', '1e308', '1e309', '1E-400', '9007199254740993', '9223372036854775808', '0.1'];
const STRINGS = ['"a"', '"\\u0061"', '"b"', '"__proto__"', '"\\ud83d\\ude00"', '"\\ud83d"', '"\\""', '""'];

function jsonTexts(names, leaves) {
  return fc.letrec((tie) => {
    const member = fc.tuple(fc.constantFrom(...names), tie('value')).map((pair) => pair.join(': '));
    return {
      value: fc.oneof(
        { maxDepth: DEPTH + 1 },
        leaves,
        fc.array(tie('value'), { maxLength: 3 }).map((items) => `[${items}]`),
        fc.array(member, { maxLength: 3 }).map((members) => `{${members.join(',\n')}}`),
      ),
    };
  }).value;
}

/** Without escapes and large numbers, a text takes the fast path. */
const plainJson = jsonTexts(['"a"', '"b"', '"__proto__"'], fc.constantFrom('1', '"a"', 'null'));
const awkwardJson = jsonTexts(
  STRINGS,
  fc.oneof(
    fc.constantFrom(...NUMBERS, ...STRINGS),
    fc.bigInt(-(2n ** 64n), 2n ** 64n).map(String),
    fc.json({ maxDepth: 1, stringUnit: 'binary' }),
  ),
);

/** JSON.parse, and then our further rules on the tokens. Undefined if the text is to be refused. */
function strictly(text) {
  try {
    JSON.parse(text);
  } catch {
    return undefined;
  }
  const open = [];
  for (const [token, string, colon] of text.matchAll(JSON_TOKEN)) {
    if (string) {
      const content = JSON.parse(string);
      if (!content.isWellFormed() || (colon && open.at(-1).includes(content))) return undefined;
      if (colon) open.at(-1).push(content);
    } else if ('[{'.includes(token)) open.push([]);
    else if (']}'.includes(token)) open.pop();
    else if (!Number.isFinite(Number(token))) return undefined;
    if (open.length > DEPTH) return undefined;
  }
  return text.isWellFormed() ? JSON.parse(text) : undefined;
}

/** As JSON.parse would have it, which knows no large integers, and with one zero. */
const rounded = (value) =>
  JSON.parse(JSON.stringify(value, (_, each) => (typeof each === 'bigint' ? Number(each) : each)));

export const json = {
  runs: 1000,
  inputs: nearText(fc.oneof(plainJson, awkwardJson), [
    ...'{}[],:"\\-+.eE0',
    '\\u',
    'null',
    ',"a":1',
    ...NUMBERS,
  ]),
  check(text) {
    const bare = text.replace(/^\ufeff/, '');
    const { value, refusal } = attempt(() => parseJson(text, { maxDepth: DEPTH }));
    const expected = strictly(bare);
    assert.equal(refusal === undefined, expected !== undefined, refusal);
    if (refusal) return false;
    assert.deepEqual(rounded(value), rounded(expected));
    if (/^-?\d{1,18}$/.test(bare)) assert.equal(BigInt(value), BigInt(bare));
    // An escape keeps a text off the fast path.
    assert.deepEqual(parseJson(`["\\n",${bare}]`)[1], value);
    assert.deepEqual(parseJson(Buffer.from(text)), value);
    assert.deepEqual(rounded(parseJson(canonicalize(value))), rounded(value));
    return true;
  },
};

const savedForms = (text) =>
  [text, `\ufeff${text}`].flatMap((each) => [
    Buffer.from(each),
    Buffer.from(each, 'utf16le'),
    Buffer.from(each, 'utf16le').swap16(),
  ]);

export const text = {
  runs: 400,
  inputs: fc.tuple(fc.string({ unit: 'binary' }), fc.nat(5)).chain(([rest, form]) => {
    const written = `{"${rest}`;
    const saved = savedForms(written)[form];
    const words = ['\xef\xbb\xbf', '\xff\xfe', '\xfe\xff', '\xc0\xaf', '\xed\xa0\x80', '\xd8', '\xdc'];
    return nearBytes(fc.constant(saved), words).map((bytes) => ({ written, saved, bytes }));
  }),
  check({ written, saved, bytes }) {
    const { value, refusal } = attempt(() => decodeText(bytes));
    if (bytes.equals(saved)) assert.equal(value, written);
    if (isUtf8(bytes) && !bytes.includes(0)) assert.equal(value, String(bytes).replace(/^\ufeff/, ''));
    if (refusal) return false;
    // Nothing was dropped or replaced.
    holds(value.isWellFormed() && savedForms(value).some((form) => form.equals(bytes)));
    return true;
  },
};

const [FIRST, LAST] = ['0000-01-01T00:00:00Z', '9999-12-31T23:59:59.999Z'].map(Date.parse);
const instants = fc.oneof(fc.integer({ min: FIRST, max: LAST }), fc.integer({ min: 0, max: 2 ** 42 }));
const RFC_3339 = /^(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(?:\.(\d{1,9}))?(Z|[+-]\d\d:\d\d)$/;

/** Date.parse, which would also take the 30th of February and the hour 24. */
function timeOf(text) {
  const [, local, decimals = '', zone] = RFC_3339.exec(text.toUpperCase()) ?? [];
  const time = Date.parse(`${local}.${decimals.padEnd(3, '0').slice(0, 3)}${zone}`);
  const exists = !Number.isNaN(time) && new Date(`${local}Z`).toISOString().startsWith(local);
  return exists ? Math.max(FIRST, Math.min(time, LAST)) : undefined;
}

export const time = {
  runs: 1000,
  inputs: nearText(
    fc
      .tuple(
        fc.oneof(
          instants.map((instant) => new Date(instant).toISOString().slice(0, 19)),
          fc.constantFrom('1900', '2000', '2024', '2100').map((year) => `${year}-02-29T23:59:59`),
        ),
        fc.stringMatching(/^(\.\d{1,10})?(Z|z|[+-][0-2]\d:[0-6]\d)$/),
      )
      .map((parts) => parts.join('')),
    [...'0123456789-:.+TtZ', '24', '31', '60'],
  ),
  check(text) {
    const { value, refusal } = attempt(() => parseTime(text));
    assert.equal(value, timeOf(text));
    if (refusal) return false;
    assert.equal(formatTime(value), new Date(value).toISOString());
    assert.equal(parseTime(formatTime(value)), value);
    return true;
  },
};

/** In their order: the most digits, and the worth in months and in milliseconds. Those after T are in lower case. */
const UNITS = {
  Y: [4, 12, 0],
  M: [5, 1, 0],
  W: [6, 0, 604_800_000],
  D: [7, 0, 86_400_000],
  h: [8, 0, 3_600_000],
  m: [10, 0, 60_000],
  s: [12, 0, 1000],
};

function durationOf(text) {
  const [date, clock, more] = text.slice(1).split('T');
  if (!/^P[\dA-Z.,]+$/.test(text) || clock === '' || /[^A-Z]$/.test(date) || more !== undefined)
    return undefined;
  const sum = { months: 0, milliseconds: 0 };
  let allowed = Object.keys(UNITS);
  for (const part of (date + (clock ?? '').toLowerCase()).split(/(?<=[a-z])/i)) {
    const [, whole, decimals, unit] = /^(\d+)(?:[.,](\d{1,9}))?(.)$/.exec(part) ?? [];
    if (!allowed.includes(unit) || (decimals && unit !== 's')) return undefined;
    const [digits, months, milliseconds] = UNITS[unit];
    if (whole.length > digits) return undefined;
    allowed = allowed.slice(allowed.indexOf(unit) + 1);
    sum.months += whole * months;
    sum.milliseconds += whole * milliseconds + Number(`0.${decimals ?? 0}e3`);
  }
  return sum;
}

function monthsAfter(start, months) {
  const date = new Date(start);
  const [year, month] = [date.getUTCFullYear(), date.getUTCMonth() + months];
  const lastDay = new Date(new Date(0).setUTCFullYear(year, month + 1, 0)).getUTCDate();
  return date.setUTCFullYear(year, month, Math.min(date.getUTCDate(), lastDay));
}

export const duration = {
  runs: 400,
  inputs: fc.tuple(
    nearText(
      fc.stringMatching(
        /^P(\d{1,4}Y)?(\d{1,3}M)?(\dW)?(\d{1,7}D)?(T(\d\dH)?(\d{1,10}M)?(\d{1,12}([.,]\d{1,9})?S)?)?$/,
      ),
      [...'PTYMWDHS.,-019', '99999'],
    ),
    fc.oneof(instants, fc.constantFrom('2024-01-31', '2024-02-29', '2026-08-30T23:59:59Z').map(Date.parse)),
  ),
  check([text, start]) {
    const { value, refusal } = attempt(() => parseDuration(text));
    const expected = durationOf(text);
    assert.equal(value?.months, expected?.months);
    if (refusal) return false;
    holds(Number.isSafeInteger(value.milliseconds));
    holds(Math.abs(value.milliseconds - expected.milliseconds) < 1);
    const end = monthsAfter(start, value.months) + value.milliseconds;
    assert.equal(addDuration(start, value), Math.min(end, LAST));
    return true;
  },
};
