import { isObject, type Json } from '../encoding/json.js';

const PLACEHOLDER = /^\s*\/\*.*\*\/\s*$/s;

/**
 * Takes out the comment-like strings that MPAI's templates hold in place of values, and every object
 * that held nothing else. In an array they leave a null, so that later entries keep their numbers.
 */
export function withoutPlaceholders(value: Json, onPlaceholder: () => void): Json | undefined {
  if (typeof value === 'string' && PLACEHOLDER.test(value)) return void onPlaceholder();
  if (Array.isArray(value)) return value.map((entry) => withoutPlaceholders(entry, onPlaceholder) ?? null);
  if (!isObject(value)) return value;
  const members = Object.entries(value);
  const filled = members.flatMap(([name, member]) => {
    const kept = withoutPlaceholders(member, onPlaceholder);
    return kept === undefined ? [] : [[name, kept] as const];
  });
  return filled.length === 0 && members.length > 0 ? undefined : Object.fromEntries(filled);
}

/** The entries of a list that were not placeholders. */
export function filled<T>(entries: readonly (T | null)[] = []): T[] {
  return entries.filter((entry) => entry !== null);
}
