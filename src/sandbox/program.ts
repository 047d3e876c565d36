import type { Readable } from 'node:stream';
import { quote, TrustError } from '../errors.js';
import { type Reach, withinReach } from './bubblewrap.js';
import { type Launched, type StartOptions, start } from './launch.js';
import { HAS_GROUPS } from './process-group.js';

/** Becomes the program that one line on its standard input describes, without starting another process. */
const STARTER = ['/bin/sh', '-c', 'ptf_newline=\'\n\'; IFS= read -r ptf_line && eval "$ptf_line"'];

/** A program that speaks on its standard input and output. */
export interface Program {
  readonly folder: string;
  readonly command: readonly string[];
  readonly env: ReadonlyMap<string, string>;
  /** Without this it runs in no sandbox. */
  readonly reach: Reach | undefined;
}

/**
 * Starts a program, with its standard input and output as the link. Its arguments and environment may hold secrets,
 * so they travel through a pipe: neither bubblewrap nor the guard has them in its own.
 */
export function launchProgram(
  { folder, command, env, reach }: Program,
  options: Pick<StartOptions, 'allowance' | 'hidden'>,
  print?: (output: Readable) => Promise<void>,
): Launched {
  if (!HAS_GROUPS) throw new TrustError('SandboxUnavailable', 'starting this program needs a POSIX shell');
  const exported = [...env].map(([name, value]) => `export ${variable(name)}=${word(value)}; `);
  const input = `${exported.join('')}exec ${command.map(word).join(' ')} <&3 >&3 3>&-\n`;
  const confinement = reach
    ? withinReach(folder, STARTER, reach, options.allowance.storageBytes)
    : { command: STARTER, visible: [] };
  return start(confinement, { ...options, cwd: folder, print, input });
}

function variable(name: string): string {
  if (/^(?!ptf_)[A-Za-z_]\w*$/.test(name)) return name;
  throw new TrustError('MalformedMetadata', `${quote(name)} cannot be the name of an environment variable`);
}

/** Between single quotes a shell gives a meaning to nothing but the next one. */
function word(text: string): string {
  if (text.includes('\0'))
    throw new TrustError('MalformedMetadata', 'an argument or environment variable holds a zero byte');
  return `'${text.replace(/['\n]/g, (found) => (found === "'" ? `'\\''` : `'"$ptf_newline"'`))}'`;
}
