import { defineAim } from 'mpai-ptf/aim';
import { find, REACH } from './find.js';

/**
 * What one passage leaves for the next: `tail` is the end of the text so far, searched up to `searched`
 * and passed on up to `sent`, which is on line `line`.
 */
const START = { tail: '', searched: 0, sent: 0, line: 1 };
let carried = START;

/** The point before which the text yet to come cannot change a finding. */
function settledLength(text) {
  const length = Math.max(text.lastIndexOf('\n') + 1, text.length - REACH);
  const cutsSurrogatePair = text.codePointAt(length - 1) > 0xffff;
  return cutsSurrogatePair ? length - 1 : length;
}

export default defineAim(({ Passage: { Text, Last } }) => {
  const text = carried.tail + Text;
  const settled = Last ? text.length : settledLength(text);
  const Findings = [];
  let { sent, line } = carried;
  let redacted = '';

  function keepUpTo(end) {
    const kept = text.slice(sent, end);
    for (let at = kept.indexOf('\n'); at !== -1; at = kept.indexOf('\n', at + 1)) line++;
    redacted += kept;
    sent += kept.length;
  }

  for (const { kind, start, end } of find(text, carried.searched, settled)) {
    // Findings that overlap in part each get a marker, so that no piece of either is left.
    if (end <= sent) continue;
    keepUpTo(start);
    redacted += `[${kind}]`;
    Findings.push({ Kind: kind, Line: line });
    sent = end;
  }
  keepUpTo(settled);

  const dropped = Math.max(0, settled - REACH);
  carried = Last
    ? START
    : { tail: text.slice(dropped), searched: settled - dropped, sent: sent - dropped, line };
  return { RedactedPassage: { Header: 'PII-RED-V1.0', Text: redacted, Findings, Last } };
});
