import { isObject } from '../../encoding/json.js';

// The files of other tools have no schema here. These read what is wanted of them, and take the rest as absent.

export function membersOf(value: unknown): Record<string, unknown> {
  return isObject(value) ? value : {};
}

export function itemsOf(value: unknown): Record<string, unknown>[] {
  return Array.isArray(value) ? value.map(membersOf) : [];
}

export function textOf(value: unknown): string {
  return typeof value === 'string' ? value : '';
}
