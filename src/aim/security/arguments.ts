import { isObject } from '../../encoding/json.js';
import { quote, TrustError } from '../../errors.js';

// Modules may be plain JavaScript, so types are checked again. No message here shows an argument's value.

export const NO_BYTES = new Uint8Array(0);

export function invalid(problem: string): never {
  throw new TrustError('InvalidArgument', problem);
}

/** Node would take a string too, and guess its encoding. */
export function bytes(what: string, value: unknown, length?: number): Uint8Array {
  if (!(value instanceof Uint8Array)) invalid(`${what} must be a Uint8Array`);
  if (length !== undefined && value.length !== length)
    invalid(`${what} must have ${length} bytes, not ${value.length}`);
  return value;
}

/** A misspelt option would otherwise drop a protection without a word. */
export function only<T extends object>(options: T, ...known: (keyof T & string)[]): T {
  const list = known.join(', ');
  if (!isObject(options) || ArrayBuffer.isView(options)) invalid(`expected an object with ${list}`);
  const stray = Object.keys(options).find((name) => !(known as string[]).includes(name));
  if (stray !== undefined) invalid(`there is no option ${quote(stray)}; there are ${list}`);
  return options;
}
