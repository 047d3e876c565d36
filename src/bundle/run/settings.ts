// What the operator has set, and how it gets into a manifest's command line. No message here shows a value.
import { homedir } from 'node:os';
import { delimiter, join, sep } from 'node:path';
import { didYouMean } from '../../encoding/spelling.js';
import { quote, TrustError } from '../../errors.js';
import type { BundleTerms } from '../../generated/types.js';
import type { Launch, UserOption } from '../manifest.js';

const VARIABLE = /\$\{([^${}]*)\}/g;
const OPTION = 'user_config.';

export type Options = ReadonlyMap<string, UserOption>;
/** What is blank is left out. */
export type Values = ReadonlyMap<string, readonly string[]>;

/** What the terms give for the known keys. A sensitive one is taken only from among the secrets. */
export function givenValues(terms: BundleTerms, known: ReadonlyMap<string, { sensitive: boolean }>): Values {
  const { settings = {}, secrets = {} } = terms;
  for (const key of Object.keys({ ...settings, ...secrets }))
    if (!known.has(key)) badSetting(key, `does not exist${didYouMean(key, known.keys())}`);
  for (const key of Object.keys(settings))
    if (known.get(key)?.sensitive) badSetting(key, 'is sensitive; give it with --secret or --secret-env');
  const entries = Object.entries({ ...settings, ...secrets }).map(
    ([key, value]) => [key, textsOf(value)] as const,
  );
  return new Map(entries.filter(([, texts]) => texts.length > 0));
}

export function secretsOf({ secrets = {} }: BundleTerms): string[] {
  return Object.values(secrets).flatMap(textsOf);
}

export function isPath(option: UserOption | undefined): boolean {
  return option?.type === 'directory' || option?.type === 'file';
}

/** The value of every option: the operator's, or else its default. `folder` is where the server sees its files. */
export function valuesOf(options: Options, given: Values, folder: string): Values {
  const places = placesOf(folder);
  return new Map(
    [...options].map(([key, option]) => {
      const defaults = textsOf(option.default ?? []).map((text) => replace(text, (name) => places.get(name)));
      const texts = given.get(key)?.map((text) => checkedValue(key, option, text)) ?? defaults;
      if (option.required && texts.length === 0)
        badSetting(key, `is required; give it with ${option.sensitive ? '--secret' : '--set'}`);
      if (!option.multiple && given.has(key) && texts.length > 1) badSetting(key, 'takes one value');
      return [key, texts];
    }),
  );
}

/** Replaces every variable, in one pass, so that nothing in a value is taken for one. */
export function fillLaunch(
  { command, args, env }: Launch,
  options: Options,
  values: Values,
  folder: string,
): Launch {
  const places = placesOf(folder);
  const lookUp = (name: string): string | undefined => {
    if (!name.startsWith(OPTION)) return places.get(name);
    const key = name.slice(OPTION.length);
    return (values.get(key) ?? []).join(isPath(options.get(key)) ? delimiter : ',');
  };
  const fill = (text: string): string => replace(text, lookUp);
  const keyOf = (text: string): string | undefined => /^\$\{user_config\.([^${}]*)\}$/.exec(text)?.[1];
  return {
    command: fill(command),
    // A blank argument stays, since those after it would otherwise move.
    args: args.flatMap((text) => {
      const key = keyOf(text);
      return key !== undefined && options.get(key)?.multiple ? (values.get(key) ?? []) : [fill(text)];
    }),
    env: new Map(
      [...env].flatMap(([name, text]) =>
        keyOf(text) !== undefined && !fill(text) ? [] : [[name, fill(text)]],
      ),
    ),
  };
}

export function badSetting(key: string, problem: string): never {
  throw new TrustError('InvalidSetting', `the setting ${quote(key)} ${problem}`);
}

/** The text as the server gets it, if it is of the option's type and within its bounds. */
export function checkedValue(
  key: string,
  { type, min, max }: Pick<UserOption, 'min' | 'max'> & { type: string },
  text: string,
): string {
  if (type === 'boolean')
    return /^(?:true|false)$/i.test(text) ? text.toLowerCase() : badSetting(key, 'is true or false');
  if (type !== 'number') return text;
  if (!/^-?\d+(?:\.\d+)?(?:e[+-]?\d+)?$/i.test(text)) badSetting(key, 'is a number');
  if (min !== undefined && Number(text) < min) badSetting(key, `is at least ${min}`);
  if (max !== undefined && Number(text) > max) badSetting(key, `is at most ${max}`);
  return text;
}

function textsOf(value: string | number | boolean | readonly string[]): string[] {
  return [value].flat().map(String).filter(Boolean);
}

function replace(text: string, lookUp: (name: string) => string | undefined): string {
  return text.replace(VARIABLE, (whole, name: string) => lookUp(name) ?? whole);
}

function placesOf(folder: string): ReadonlyMap<string, string> {
  const home = homedir();
  return new Map([
    ['__dirname', folder],
    ['HOME', home],
    ...['Desktop', 'Documents', 'Downloads'].map((name) => [name.toUpperCase(), join(home, name)] as const),
    ['pathSeparator', sep],
    ['/', sep],
  ]);
}
