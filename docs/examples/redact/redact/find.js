import { isCardNumber } from './card.js';
import { IBAN_SHAPE, passesMod97 } from './iban.js';

/**
 * No rule looks further than this from where it starts, nor past a line end. Every repetition below
 * has an upper bound, which is also what keeps the search linear.
 */
export const REACH = 1024;

// Latin, Greek and Cyrillic. Scripts written without spaces would run into the address beside them.
const LETTER = 'A-Za-zÀ-ÖØ-öø-ԯ';
const WORD = `${LETTER}0-9`;
const MAILBOX = `[${WORD}_][${WORD}_.%+'-]{0,63}`;
const DOMAIN = `(?:[${WORD}-]{1,63}[.]){1,8}(?:xn--[a-z0-9-]{1,59}|[${LETTER}]{2,63})`;

/** A rule finds its shape as a whole word, where the check accepts it. */
function rule(kind, shape, check = () => true) {
  return { kind, pattern: new RegExp(`(?<![${WORD}])(?:${shape})(?![${WORD}])`, 'g'), check };
}

/** The same, but not as a piece of a decimal fraction, a version or a serial number. */
function numberRule(kind, { source }, check) {
  return rule(kind, String.raw`(?<!\d[.-])(?:${source})(?![.-]\d)`, check);
}

const hasNationalLength = (written) => [10, 11].includes(written.replace(/\D/g, '').length);

const RULES = [
  rule('EMAIL', `${MAILBOX}@${DOMAIN}`),
  rule('IBAN', IBAN_SHAPE, passesMod97),
  numberRule('CARD', /\d{14,19}|\d{4}([ -])(?:\d{4}\1\d{4}\1\d{4}|\d{6}\1\d{4,5})/, isCardNumber),
  // Apart from the rule above, so that 16 digits and a security code still count as a card.
  numberRule('CARD', /(?:\d{4}[ -]){4}\d{3}/, isCardNumber),
  // International: +442079460958, +44 (0)20 7946 0958
  numberRule('PHONE', /\+[1-9]\d{7,14}/),
  rule('PHONE', /\+[2-9]\d{0,2}(?: ?\(\d{1,4}\)[ -]?|[ -])\d(?:[ -]?\d){5,11}/.source),
  // North American: (202) 555-0143, 202.555.0143, +1 2025550143
  numberRule('PHONE', /(?:\+?1[ -]?)?(?:\([2-9]\d\d\)[ -]?|[2-9]\d\d[ -])[2-9]\d\d[ -]\d{4}/),
  numberRule('PHONE', /(?:\+?1[ .])?[2-9]\d\d\.[2-9]\d\d\.\d{4}|\+1[ .-]\d{10}/),
  // National, with a leading zero: 020 7946 0958, 07700 900123, 01 99 00 12 34
  numberRule('PHONE', /(?:\(0[1-9]\d{0,3}\) ?|0[1-9]\d{0,3}[ -])\d{3,4}[ -]?\d{3,4}/, hasNationalLength),
  numberRule('PHONE', /(?<!\d )0[1-9](?: \d\d){4}(?! \d)/),
];

/** The findings that start at `from` or later and before `to`, in order. They may overlap. */
export function find(text, from, to) {
  const plain = text.replace(/[\u00a0\u202f]/g, ' ');
  const findings = [];
  for (const { kind, pattern, check } of RULES) {
    pattern.lastIndex = from;
    for (let match = pattern.exec(plain); match && match.index < to; match = pattern.exec(plain)) {
      if (check(match[0])) findings.push({ kind, start: match.index, end: pattern.lastIndex });
      // A real number may start inside a near miss.
      pattern.lastIndex = match.index + 1;
    }
  }
  return findings.sort((a, b) => a.start - b.start || b.end - a.end);
}
