import { asRefusal, quote } from '../../errors.js';
import type { Contents } from '../contents.js';
import { isDependency } from '../layout.js';
import { SUSPECT_COMMANDS } from '../malware.js';
import { launchTexts, MANIFEST_FILE } from '../manifest.js';
import { gap, type Observation, type Subject, unreadFiles } from './control.js';
import { membersOf, textOf } from './members.js';

const INSTALL_HOOKS = ['preinstall', 'install', 'postinstall', 'prepare'];

/** CQ-01. Packages publish test keys, so a find in a dependency is reported but does not fail the bundle. */
export function* checkSecrets(subject: Subject): Iterable<Observation> {
  for (const [file, { secrets }] of subject.contents.files) {
    for (const { found, line } of secrets) {
      const severity = isDependency(file) ? 'medium' : found.severity;
      yield { severity, description: `this looks like ${found.what}`, file, line };
    }
  }
  for (const [key, option] of subject.manifest.userConfig) {
    if (!option.sensitive || option.type !== 'string' || !option.default) continue;
    const description = `the sensitive option ${quote(key)} has a default, which anyone can read`;
    yield { severity: 'medium', description, file: MANIFEST_FILE };
  }
  yield* unreadFiles(subject);
}

/** CQ-02. Malware may hide in a dependency, so these count like the bundle's own code. */
export function* checkMalware(subject: Subject): Iterable<Observation> {
  const { manifest, contents } = subject;
  for (const [file, { malware }] of contents.files) {
    for (const { found, line } of malware)
      yield { severity: found.severity, description: `this looks like ${found.what}`, file, line };
    if (/(?:^|\/)package\.json$/.test(file)) yield* checkHooks(contents, file);
  }
  yield* checkCommand('mcp_config', launchTexts(manifest).join(' '), MANIFEST_FILE);
  yield* unreadFiles(subject);
}

function* checkHooks(contents: Contents, file: string): Iterable<Observation> {
  let scripts: Record<string, unknown>;
  try {
    scripts = membersOf(membersOf(contents.json(file)).scripts);
  } catch (error) {
    // Packages ship broken ones as test data. The other files must still be looked at.
    const { code, message } = asRefusal(error);
    if (code !== 'MalformedJSON' || !isDependency(file)) yield gap(message, file);
    else yield* checkCommand('this file', contents.bytes(file).toString('latin1'), file);
    return;
  }
  for (const hook of INSTALL_HOOKS) yield* checkCommand(`the ${hook} script`, textOf(scripts[hook]), file);
}

function* checkCommand(place: string, command: string, file: string): Iterable<Observation> {
  for (const { what, severity } of SUSPECT_COMMANDS.foundIn(command))
    yield { severity, description: `${place} seems to hold ${what}`, file };
}
