import { type Command, Option } from 'commander';
import { TrustError } from '../errors.js';

// A setting is an option that a variable or the settings file can give too. The option is its only definition:
// the names and the kind of value follow from its flags, and its parser checks every source.

const settings = new WeakSet<Option>();

export function asSetting(option: Option): Option {
  settings.add(option);
  return option;
}

export function settingOption(
  flags: string,
  description: string,
  parse?: (text: string, earlier: never) => unknown,
): Option {
  const option = asSetting(new Option(flags, description));
  return parse ? option.argParser(parse as (text: string) => unknown) : option;
}

export function settingsOf(command: Command): Option[] {
  return command.options.filter((option) => settings.has(option));
}

/** Gives `--settings` to each command, at any depth, that has a setting. */
export function offerSettingsFile(command: Command): void {
  if (settingsOf(command).length > 0)
    command.option('--settings <file>', 'a JSON file of settings, below flags and PTF_* variables');
  command.commands.forEach(offerSettingsFile);
}

export function checkSettingFlags(command: Command): void {
  for (const option of settingsOf(command)) {
    for (const value of [command.getOptionValue(option.attributeName())].flat())
      if (typeof value === 'string') checkText(`${option.long}`, option, value);
  }
}

/** The path in a value, and what stands before it, if the option takes a `<file>`, `<dir>` or `<name=file>`. */
export function pathIn(option: Option, text: string): { before: string; path: string } | undefined {
  const kind = /<(\w+=)?(?:file|dir)>/.exec(option.flags);
  if (!kind) return undefined;
  const start = kind[1] ? text.indexOf('=') + 1 : 0;
  return { before: text.slice(0, start), path: text.slice(start) };
}

/** Each of these slips would otherwise name some other folder, or turn a check off. The text may be a secret. */
export function checkText(place: string, option: Option, text: string): void {
  const problem =
    (text === '' && 'it is empty; give a value, or leave it out') ||
    (/^\s|\s$|\p{Cc}/u.test(text) && 'it has a space at one end, or a control character') ||
    (/^~(?:[/\\]|$)/.test(pathIn(option, text)?.path ?? '') && 'only a shell expands ~; give the whole path');
  if (problem) throw new TrustError('InvalidSetting', `${place}: ${problem}`);
}
