// Arbitraries that take valid samples and damage them a little. About one in five is left whole.
import fc from 'fast-check';
import { edited, pathsOf, valueAt } from '../support/values.js';

const place = fc.noBias(fc.nat());
const few = (edit) => fc.noBias(fc.array(edit, { maxLength: 4 }));

/** Puts a piece in, writes it over, cuts out, repeats, or cuts off. */
function splices(piece) {
  const kind = fc.constantFrom('insert', 'overwrite', 'overwrite', 'remove', 'repeat', 'truncate');
  const length = fc.oneof(fc.constant(1), fc.integer({ min: 1, max: 24 }));
  const nearEnd = fc.constantFrom(-1, -1, -2, 0);
  return few(fc.record({ kind, place: fc.oneof({ arbitrary: place, weight: 4 }, nearEnd), length, piece }));
}

function spliced(text, { kind, place, length, piece }) {
  const at = (place + text.length + 1) % (text.length + 1);
  const [before, after] = [text.slice(0, at), text.slice(at)];
  if (kind === 'insert') return before + piece + after;
  if (kind === 'overwrite') return before + piece + after.slice(piece.length);
  if (kind === 'remove') return before + after.slice(length);
  return kind === 'repeat' ? before + after.slice(0, length) + after : before;
}

/** `words` are pieces that mean something to the parser. */
export function nearText(samples, words) {
  const odd = fc.constantFrom(...'\0\n\r\t \u00a0\u2028\u202e\ufeffé٣😀', '\ud800');
  const ascii = fc.string({ minLength: 1, maxLength: 1 });
  const piece = fc.oneof({ arbitrary: fc.constantFrom(...words), weight: 4 }, ascii, odd);
  return fc.tuple(samples, splices(piece)).map(([text, edits]) => edits.reduce(spliced, text));
}

/** The same for bytes, with `words` in Latin-1. */
export function nearBytes(samples, words = []) {
  const edges = ['\0', '\x01', '\x7f', '\x80', '\xff', '\0\0\0\0', '\xff\xff\xff\xff'];
  const piece = fc.oneof(fc.constantFrom(...edges, ...words), fc.nat(255).map(String.fromCharCode));
  return fc
    .tuple(samples, splices(piece))
    .map(([bytes, edits]) =>
      Buffer.from(edits.reduce(spliced, Buffer.from(bytes).toString('latin1')), 'latin1'),
    );
}

/** A JSON value in which members are removed, or replaced by another of its parts or by one of `values`. */
export function nearValue(samples, values = []) {
  const odd = [undefined, null, true, 0, -1, 1.5, 2 ** 53, '', '__proto__', 'constructor', '\x1b\n', [], {}];
  const edit = fc.record({
    place,
    from: fc.option(place, { freq: 2 }),
    value: fc.constantFrom(...odd, ...values),
  });
  const apply = (whole, { place, from, value }) => {
    const paths = pathsOf(whole).filter((path) => path.every((name) => !name.includes('.')));
    const pick = (index) => paths[index % paths.length];
    if (paths.length === 0) return whole;
    return edited(whole, { [pick(place).join('.')]: from === null ? value : valueAt(whole, pick(from)) });
  };
  return fc.tuple(samples, few(edit)).map(([whole, edits]) => edits.reduce(apply, whole));
}

/** DER whose elements are removed, repeated, emptied, retagged or swapped. Its lengths stay right. */
export function nearDer(der) {
  const kind = fc.constantFrom('remove', 'repeat', 'empty', 'retag', 'replace');
  const tag = fc.constantFrom(
    0x01,
    0x02,
    0x03,
    0x04,
    0x05,
    0x06,
    0x0c,
    0x17,
    0x1e,
    0x30,
    0x31,
    0x80,
    0xa0,
    0xa1,
  );
  return few(fc.record({ kind, place, from: place, tag })).map((edits) => {
    const tree = readElements(der);
    for (const { kind, place, from, tag } of edits) {
      const all = withSiblings(tree);
      if (all.length === 0) break;
      const [element, siblings] = all[place % all.length];
      const replacements = {
        remove: [],
        repeat: [element, element],
        empty: [{ ...element, content: [] }],
        retag: [{ ...element, tag }],
        replace: [all[from % all.length][0]],
      };
      siblings.splice(siblings.indexOf(element), 1, ...structuredClone(replacements[kind]));
    }
    return writeElements(tree);
  });
}

function readElements(der) {
  if (der.length === 0) return [];
  const width = der[1] > 0x80 ? der[1] - 0x80 : 0;
  const end = 2 + width + (width ? der.readUIntBE(2, width) : der[1]);
  const content = der.subarray(2 + width, end);
  const isConstructed = der[0] & 0x20;
  return [
    { tag: der[0], content: isConstructed ? readElements(content) : Uint8Array.from(content) },
    ...readElements(der.subarray(end)),
  ];
}

function withSiblings(elements) {
  if (!Array.isArray(elements)) return [];
  return elements.flatMap((element) => [[element, elements], ...withSiblings(element.content)]);
}

function writeElements(elements) {
  if (!Array.isArray(elements)) return elements;
  return Buffer.concat(
    elements.flatMap(({ tag, content }) => {
      const body = writeElements(content);
      const { length } = body;
      const size = length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length];
      return [Buffer.of(tag, ...size), body];
    }),
  );
}

/** Where to cut bytes, for `chunked`. */
export const cuts = fc.array(fc.oneof(fc.nat(40), place), { maxLength: 12 });

export function chunked(bytes, places) {
  const ends = [...places.map((at) => at % (bytes.length + 1)), bytes.length].sort((a, b) => a - b);
  return ends.map((end, index) => bytes.subarray(ends[index - 1] ?? 0, end));
}

export const someBytes = (constraints) => fc.uint8Array(constraints).map((bytes) => Buffer.from(bytes));
