import { isObject, type Json } from '../encoding/json.js';

const FORMAT_HEADER = 'AIF-AMM-V';
/** Any two of these mark a file, so that one misspelt member is an error and not a reason to ignore it. */
const TELLING_MEMBERS = [
  'Identifier',
  'APIProfile',
  'Ports',
  'ExternalPorts',
  'SubAIMs',
  'Topology',
  'Implementations',
];

/** Whether JSON is meant as AIM Metadata, sound or not. */
export function isMetadata(json: Json): boolean {
  if (!isObject(json)) return false;
  return isFormatHeader(json.Header) || isTelling((name) => Object.hasOwn(json, name));
}

/** The same question, of bytes that may not be JSON. */
export function resemblesMetadata(bytes: Uint8Array): boolean {
  const text = roughText(bytes);
  return text.includes(FORMAT_HEADER) || isTelling((name) => text.includes(`"${name}"`));
}

export function isCutShort(bytes: Uint8Array): boolean {
  return !/[}\]]/.test(roughText(bytes).trimEnd().slice(-1));
}

/** Without its zero bytes, UTF-16 reads as ASCII. */
function roughText(bytes: Uint8Array): string {
  return Buffer.from(bytes).toString('latin1').replaceAll('\0', '');
}

/** A `Header` names the format in the `Ports` dialect, and the AIM Type in the other. */
export function isFormatHeader(header: unknown): boolean {
  return typeof header === 'string' && header.startsWith(FORMAT_HEADER);
}

function isTelling(has: (member: string) => boolean): boolean {
  return TELLING_MEMBERS.filter(has).length >= 2;
}
