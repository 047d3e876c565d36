import { existsSync, readFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import redact from '../../docs/examples/redact/redact/index.js';
import report from '../../docs/examples/redact/report/index.js';
import split from '../../docs/examples/redact/split/index.js';

const PASSAGE_BYTES = 64 * 1024;
const LICENCE = '/usr/share/common-licenses/GPL-3';

const read = (name) => readFileSync(new URL(`../../docs/examples/redact/${name}`, import.meta.url), 'utf8');
const passagesOf = (Text) => Array.from(split({ Text }), ({ Passage }) => Passage.Text);
const run = (text) => runPassages(passagesOf(text));
const check = (property, numRuns) => fc.assert(property, { seed: 13616, numRuns });

function runPassages(texts) {
  const outputs = texts.map((Text, index) =>
    report(redact({ Passage: { Header: 'PII-PSG-V1.0', Text, Last: index === texts.length - 1 } })),
  );
  expect(outputs.slice(0, -1).filter(Boolean)).toEqual([]);
  return outputs.at(-1);
}

// Reserved domains, numbers set aside for fiction, test card numbers and example IBANs.
const PERSONAL = {
  EMAIL: [
    'reader@example.com',
    'ORDERS+books.2@mail.example.org',
    "five.o'clock@example.net",
    'bücher@bücher.example',
    'почта@example.xn--80akhbyknj4f',
    '4111111111111111@example.com',
  ],
  PHONE: [
    '(202) 555-0143',
    '202.555.0143',
    '1-800-555-0199',
    '+1 202 555 0143',
    '+1 2025550143',
    '+12025550143',
    '+44 (0)20 7946 0958',
    '+33 1 99 00 12 34',
    '020 7946 0958',
    '07700 900123',
    '(02) 5550 1234',
    '01 99 00 12 34',
  ],
  CARD: [
    '4111111111111111',
    '4111 1111 1111 1111',
    '4111\u00a01111\u00a01111\u00a01111',
    '5555-5555-5555-4444',
    '2223003122003222',
    '3782 822463 10005',
    '3056 930902 5904',
    '6205 5000 0000 0000 004',
  ],
  IBAN: [
    'GB82 WEST 1234 5698 7654 32',
    'DE89370400440532013000',
    'NO93 8601 1117 947',
    'BE68 5390 0754 7034',
    'FR14 2004 1010 0505 0001 3M02 606',
    'MT84 MALT 0110 0001 2345 MTLC AST0 01S',
  ],
};
const FINDINGS = Object.entries(PERSONAL).flatMap(([kind, texts]) => texts.map((text) => [kind, text]));

const NEAR_MISSES = [
  ['no top-level domain', 'root@localhost'],
  ['a package version', 'vitest@4.1.12'],
  ['a handle', '@example.com'],
  ['an impossible area code', '102-555-0143'],
  ['too few digits', '+44 20 79'],
  ['a bare number', '2025550143'],
  ['a wrong Luhn digit', '4111 1111 1111 1112'],
  ['a right Luhn digit but no issuer', '1111 1111 1111 1117'],
  ['a decimal fraction', '0.4111111111111111'],
  ['a longer number', '41111111111111110000000'],
  ['wrong check digits', 'GB82 WEST 1234 5698 7654 33'],
  ["right check digits but not the country's length", 'DE5137040044053201300'],
  ['right check digits but no such country', 'XX46370400440532013000'],
  ['dates', '2025-03-14, 01.02.2025 10:30, 03/14/2025, +2025-03-14, 20250314103000'],
  ['versions and sections', '10.0.19045.2965, 4.2.1, 252.227-7013, 192.0.2.255'],
  ['ZIP codes', '02110-1301, 20500-0003'],
  ['ISBNs', '978-0-306-40615-7, 9780306406157, 0-306-40615-2, 0306406152'],
  ['amounts', '+3.14159265, +1 000 000 000, 1,234,567,890.12'],
];

describe('findings', () => {
  test.each(FINDINGS)('%s: %s', (kind, text) => {
    expect(run(text).Redacted).toBe(`[${kind}]`);
    expect(run(`Use ${text}. Or '${text}', 或${text}。`).Redacted).toBe(
      `Use [${kind}]. Or '[${kind}]', 或[${kind}]。`,
    );
  });

  test.each(NEAR_MISSES)('%s: %s stays', (_, text) => {
    expect(run(text).Redacted).toBe(text);
  });

  test.each([
    ['1234 4111 1111 1111 1111 123 12/29', '1234 [CARD] 123 12/29'],
    ['7,4111111111111111,202-555-0143 202-555-0144', '7,[CARD],[PHONE] [PHONE]'],
    ['BE68 5390 0754 7034 BANK', '[IBAN] BANK'],
    ['202-555-0143 4111 1111 1111 1111.reader@example.com', '[PHONE] [CARD][EMAIL]'],
  ])('neighbours: %s', (text, redacted) => {
    expect(run(text).Redacted).toBe(redacted);
  });

  test.skipIf(!existsSync(LICENCE))('a real licence is left as it is', () => {
    const text = readFileSync(LICENCE, 'utf8');
    expect(run(text).Redacted).toBe(text);
  });
});

describe('passages', () => {
  const piece = fc.oneof(
    fc.constantFrom(...[...FINDINGS, ...NEAR_MISSES].map(([, text]) => text)),
    fc.constantFrom(' ', ' ', '\n', '\r\n', '\n\n', '\ufeff', '😀', '-', '.', '@', '7', 'word'),
  );

  test('an empty document is one empty last passage', () => {
    expect([...split({ Text: '' })]).toEqual([{ Passage: { Header: 'PII-PSG-V1.0', Text: '', Last: true } }]);
  });

  test('they are bounded, hold whole characters and join to the document', () => {
    const runs = fc.array(fc.tuple(piece, fc.nat(20_000)), { maxLength: 6 });
    check(
      fc.property(runs, (parts) => {
        const Text = parts.map(([text, times]) => text.repeat(times)).join('');
        const passages = Array.from(split({ Text }), ({ Passage }) => Passage);
        expect(passages.map((passage) => passage.Text).join('')).toBe(Text);
        for (const [index, passage] of passages.entries()) {
          expect(Buffer.byteLength(passage.Text)).toBeLessThanOrEqual(PASSAGE_BYTES);
          expect(passage.Text.isWellFormed()).toBe(true);
          expect(passage.Last).toBe(index === passages.length - 1);
        }
      }),
      100,
    );
  });

  test.each([
    ['a paragraph end', 'one\r\n\r\n', 'two\r\n'],
    ['a line end', 'one\n', 'two '],
    ['a word end', 'one ', '12 34'],
  ])('the cut is at %s if there is nothing better', (_, first, next) => {
    expect(passagesOf(first + next + 'x'.repeat(PASSAGE_BYTES))[0]).toBe(first);
  });

  test.each(FINDINGS)('a long line is not cut inside the %s %s', (_, text) => {
    for (const word of ['word ', 'WORDS ', '1,']) {
      const filler = word.repeat(PASSAGE_BYTES);
      for (let inside = 1; inside < Buffer.byteLength(text); inside++) {
        expect(passagesOf(filler.slice(inside - PASSAGE_BYTES) + text).at(-1)).toContain(text);
      }
    }
  });

  test('the result does not depend on where they are cut', () => {
    const longLine = fc.array(
      piece.filter((text) => !text.includes('\n')),
      { minLength: 200, maxLength: 400 },
    );
    const pieces = fc.oneof(longLine, fc.array(piece, { size: 'medium' }));
    check(
      fc.property(pieces, fc.integer({ min: 1, max: 300 }), (parts, size) => {
        const text = parts.join('');
        const passages = text.match(new RegExp(`.{0,${size}}`, 'gsu'));
        expect(runPassages(passages)).toEqual(runPassages([text]));
      }),
      200,
    );
  });

  test('a line with no safe place to cut loses no finding', () => {
    const { Redacted } = run('GB82 WEST 1234 5698 7654 32 '.repeat(10_000));
    expect(Redacted).toBe('[IBAN] '.repeat(10_000));
  });

  test('Redact holds back whole characters only', () => {
    const Text = `${'😀'.repeat(2000)}!`;
    const texts = [false, true].map((Last) => redact({ Passage: { Text, Last } }).RedactedPassage.Text);
    expect(texts.map((text) => text.isWellFormed())).toEqual([true, true]);
    expect(texts.join('')).toBe(Text + Text);
  });
});

describe('the report', () => {
  test('gives the kind and line of each finding in the sample, and nothing else', () => {
    const lines = { CARD: [8, 9], IBAN: [13, 13], EMAIL: [17, 17], PHONE: [18, 18] };
    expect(run(read('sample.txt')).Report).toEqual({
      Header: 'PII-RPT-V1.0',
      Total: 8,
      Counts: { EMAIL: 2, PHONE: 2, CARD: 2, IBAN: 2 },
      Findings: Object.entries(lines).flatMap(([Kind, each]) => each.map((Line) => ({ Kind, Line }))),
    });
  });

  test('counts every finding and lists the first thousand', () => {
    const { Report } = run(`${'word '.repeat(40)}reader@example.com\r\n`.repeat(3000));
    expect(Report).toMatchObject({ Total: 3000, Counts: { EMAIL: 3000 } });
    expect(Report.Findings).toEqual(
      Array.from({ length: 1000 }, (_, at) => ({ Kind: 'EMAIL', Line: at + 1 })),
    );
  });

  test('starts afresh with each document', () => {
    const outputs = ['\n\n202-555-0143 reader@', 'example.com', '', '202-555-0143'].map(run);
    expect(outputs.map(({ Redacted, Report }) => [Redacted, Report.Total, Report.Findings])).toEqual([
      ['\n\n[PHONE] reader@', 1, [{ Kind: 'PHONE', Line: 3 }]],
      ['example.com', 0, []],
      ['', 0, []],
      ['[PHONE]', 1, [{ Kind: 'PHONE', Line: 1 }]],
    ]);
  });
});

test.each(['a', '1', 'a@', 'a.', 'a@a.', '1 ', '1-', '4111 ', '+2 ', '(', 'GB82 ', ' ', '\n', '😀'])(
  'a document of nothing but %j passes through',
  (unit) => {
    const text = unit.repeat(2_000_000 / unit.length);
    expect(run(text).Redacted === text).toBe(true);
  },
);

test('every channel of the workflow joins two ports of one type', () => {
  const workflow = JSON.parse(read('workflow.json'));
  const aims = { '': workflow };
  for (const { Name, Identifier } of workflow.SubAIMs) {
    aims[Name] = JSON.parse(read(`${Name.toLowerCase()}/aim.json`));
    expect(aims[Name].Identifier).toEqual(Identifier);
  }
  const typeOf = ({ AIMName, PortName }) =>
    aims[AIMName].Ports.find(({ Name }) => Name === PortName).RecordType;
  expect(workflow.Topology).toHaveLength(5);
  for (const { Output, Input } of workflow.Topology) expect(typeOf(Output)).toBe(typeOf(Input));
});
