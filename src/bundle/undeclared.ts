import { isObject } from '../encoding/json.js';
import { quote } from '../errors.js';
import { definitions } from '../generated/definitions.js';
import { spellingHint } from '../metadata/findings.js';

const LONGEST_STEP = 200;

interface Shape {
  readonly $ref?: string;
  readonly items?: Shape;
  readonly properties?: Record<string, Shape>;
  readonly additionalProperties?: Shape | boolean;
}

/** A message for each member, at any depth, that the definition of this name tolerates without declaring it. */
export function undeclaredMembers(definition: string, value: unknown): Iterable<string> {
  return walk({ $ref: definition }, value, []);
}

function* walk(shape: Shape, value: unknown, path: readonly string[]): Iterable<string> {
  const target: Shape | undefined = shape.$ref ? definitions[shape.$ref.replace('#/$defs/', '')] : shape;
  const { items, properties, additionalProperties: others } = target ?? {};
  if (items && Array.isArray(value))
    for (const [index, item] of value.entries()) yield* walk(items, item, [...path, String(index)]);
  if (!isObject(value)) return;
  for (const [name, member] of Object.entries(value)) {
    const inner = properties && Object.hasOwn(properties, name) ? properties[name] : others;
    if (typeof inner === 'object') yield* walk(inner, member, [...path, name]);
    else if (properties && !inner) {
      const place = [...path, name].map((step) => step.slice(0, LONGEST_STEP)).join('.');
      yield `the member ${quote(place)} is unknown${spellingHint(name, Object.keys(properties))}`;
    }
  }
}
