import { defineAim } from 'mpai-ptf/aim';

const PASSAGE_BYTES = 64 * 1024;

/** Places to cut, best first. Each pattern matches up to the last such place. */
const CUTS = [
  /^.*\n\r?\n/s,
  /^.*\n/s,
  // After a character that is part of no finding, or a space that cannot be between a number's groups.
  /^.*(?:[^-\w.%+'@() \r\u00a0\u00c0-\u052f\u202f\ud800-\udbff]|(?:[a-z.]|[A-Z]{5}) | (?=[a-z+]))/s,
  // This cut, or none at all, may land inside a finding. Redact reads across cuts for that reason.
  /^.* /s,
];

const encoder = new TextEncoder();
const scratch = new Uint8Array(PASSAGE_BYTES);

function firstPassage(text) {
  // encodeInto stops before a character that does not fit, so surrogate pairs stay whole.
  const { read } = encoder.encodeInto(text.slice(0, PASSAGE_BYTES), scratch);
  if (read === text.length) return text;
  const longest = text.slice(0, read);
  for (const cut of CUTS) {
    const match = cut.exec(longest);
    if (match) return match[0];
  }
  return longest;
}

export default defineAim(function* ({ Text }) {
  let rest = Text;
  do {
    const passage = firstPassage(rest);
    rest = rest.slice(passage.length);
    yield { Passage: { Header: 'PII-PSG-V1.0', Text: passage, Last: rest === '' } };
  } while (rest !== '');
});
