import { statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { type Command, InvalidArgumentError, type Option } from 'commander';
import { onDisk } from '../encoding/files.js';
import { isObject, type Json, parseJson } from '../encoding/json.js';
import { likelySpelling } from '../encoding/spelling.js';
import { orRefuse, quote, TrustError, within } from '../errors.js';
import { DEFAULT_LIMITS } from '../limits.js';
import { readArgument } from './input.js';
import { warn } from './output.js';
import { checkText, pathIn, settingsOf } from './settings.js';
import { repeated } from './values.js';

/** Mostly secrets. They have no flag, which other users could see, and no place in a file that gets copied around. */
export const ONLY_VARIABLES = [
  'PTF_ADMIN_TOKEN',
  'PTF_BACKUP_PASSPHRASE',
  'PTF_BROKER_PASSWORD',
  'PTF_KEY_PASSPHRASE',
  'PTF_NEW_PASSPHRASE',
  'PTF_PASSPHRASE',
  'PTF_PKCS11_MODULE',
  'PTF_PKCS11_PIN',
  'PTF_PKCS11_TOKEN',
  'PTF_SETTINGS',
  'PTF_TOKEN',
  'PTF_URL',
];

const OTHERS = { read: 0o004, write: 0o002 };
const PASSWORD_IN_URL = /:\/\/[^/@]*:[^/]*@|[?&]password=/;
const TRUTH = new Map([
  ['true', true],
  ['1', true],
  ['false', false],
  ['0', false],
]);

/** `--no-auto-rotate` turns off the setting `auto-rotate`. */
export function nameOf(option: Option): string {
  return option.name().replace(/^no-/, '');
}

export function variableOf(option: Option): string {
  return `PTF_${nameOf(option).toUpperCase().replaceAll('-', '_')}`;
}

/** Gives each setting of `command` that has no flag the value of its variable, or else that of the file. */
export function readOtherSources(
  command: Command,
  all: readonly Option[],
  variables: readonly string[],
): void {
  checkVariables(variables, [...all.map(variableOf), ...ONLY_VARIABLES]);
  const own = settingsOf(command);
  if (own.length === 0) return;
  const file: string | undefined = command.getOptionValue('settings') ?? process.env.PTF_SETTINGS;
  if (file === '') refuse('the name of the settings file is empty');
  const filed = file === undefined ? undefined : within(file, () => readSettingsFile(file, all));
  for (const option of own) {
    const key = option.attributeName();
    if (command.getOptionValueSource(key) === 'cli') continue;
    const variable = variableOf(option);
    const text = process.env[variable];
    if (text !== undefined)
      command.setOptionValueWithSource(
        key,
        readValue(variable, option, listIn(variable, option, text)),
        'env',
      );
    else if (filed?.has(key)) command.setOptionValueWithSource(key, filed.get(key), 'config');
  }
}

/** A misspelt name would leave its setting at the default. Any other may be a script's own, or a platform's. */
function checkVariables(variables: readonly string[], known: readonly string[]): void {
  for (const variable of variables.filter((name) => !known.includes(name))) {
    const meant = meantBy(variable, known);
    if (meant) refuse(`there is no variable ${quote(variable)}; did you mean ${meant}?`);
    warn(`warning: there is no variable ${quote(variable)}, so it has no effect`);
  }
}

/** The values by attribute name. All are checked, also those of other commands, so that a slip shows at once. */
function readSettingsFile(file: string, all: readonly Option[]): Map<string, unknown> {
  const json = parseJson(readArgument(file, DEFAULT_LIMITS.objectBytes));
  if (!isObject(json)) refuse('it must hold one object, such as {"port": 7470}');
  const stats = file === '-' ? undefined : onDisk(() => statSync(file));
  const mode = stats?.isFile() && process.platform !== 'win32' ? stats.mode : 0;
  if (mode & OTHERS.write) refuse('every user may change it, and it can name code to run; use chmod o-w');
  const folder = stats?.isFile() ? dirname(file) : '.';
  return new Map(
    Object.entries(json).map(([name, given]) => {
      const option = all.find((other) => nameOf(other) === name) ?? refuseName(name, all);
      if (
        mode & OTHERS.read &&
        [given].flat().some((item) => typeof item === 'string' && PASSWORD_IN_URL.test(item))
      )
        refuse(`${name} holds a password, and every user may read the file; use chmod o-r`);
      return [option.attributeName(), readValue(name, option, given as Json, folder)];
    }),
  );
}

function refuseName(name: string, all: readonly Option[]): never {
  const meant = meantBy(name, [...all.map(nameOf), ...ONLY_VARIABLES]);
  if (meant?.startsWith('PTF_')) refuse(`${quote(name)} has no place in the file; set the variable ${meant}`);
  refuse(`there is no setting ${quote(name)}${meant ? `; did you mean ${quote(meant)}?` : ''}`);
}

/** Sees through the spelling of another source: `maxRuns`, `--max-runs` and `PTF_MAX_RUNS` are all alike. */
function meantBy(name: string, known: readonly string[]): string | undefined {
  const bare = (text: string): string => text.toLowerCase().replace(/^(?:--|ptf_)?(?:no[-_])?|[-_\s]/g, '');
  const likely = likelySpelling(bare(name), known.map(bare));
  return known.find((other) => bare(other) === likely);
}

/** No separator is safe in paths and URLs, so a variable gives several values as a JSON array. */
function listIn(variable: string, option: Option, text: string): Json {
  if (option.parseArg !== repeated || !text.startsWith('[')) return text;
  return orRefuse('InvalidSetting', `${variable}: write a list in JSON, as ["a", "b"]`, () =>
    parseJson(text),
  );
}

/** What the option would hold after the same flags. Relative paths start from `folder`, if there is one. */
function readValue(place: string, option: Option, given: Json, folder?: string): unknown {
  if (given === null) refuse(`${place}: it is null; give a value, or leave it out`);
  if (!option.required) return readSwitch(place, option, given);
  const items = option.parseArg === repeated && Array.isArray(given) ? given : [given];
  return items.reduce((earlier: unknown, item: Json) => {
    if (typeof item !== 'string' && typeof item !== 'number' && typeof item !== 'bigint')
      refuse(`${place}: give ${option.parseArg === repeated ? 'a list of strings' : 'one string or number'}`);
    let text = String(item);
    checkText(place, option, text);
    const named = pathIn(option, text);
    if (named?.path && folder !== undefined) text = named.before + resolve(folder, named.path);
    try {
      return option.parseArg ? option.parseArg(text, earlier) : text;
    } catch (error) {
      if (error instanceof InvalidArgumentError) refuse(`${place}: ${error.message}`);
      throw error;
    }
  }, undefined);
}

function readSwitch(place: string, option: Option, given: Json): boolean | undefined {
  const isOn = typeof given === 'object' ? undefined : TRUTH.get(String(given).toLowerCase());
  if (isOn === undefined) refuse(`${place}: give true or false`);
  // A plain flag that is not given leaves nothing.
  return isOn || (option.negate ? false : undefined);
}

function refuse(problem: string): never {
  throw new TrustError('InvalidSetting', problem);
}
