import { type Command, InvalidArgumentError } from 'commander';
import type { Authority } from '../authority/authority.js';
import { asRefusal } from '../errors.js';
import type { Log } from '../http/log.js';
import { addExamples } from './help.js';
import { ACTOR, type DataFlags, dataCommand, withExistingAuthority } from './local-authority.js';
import { report, say, warn } from './output.js';

const DEFAULT_NAME = 'administrator';

export function addConsoleCommand(program: Command): void {
  dataCommand(program, 'console [name]', 'print a link that signs in to the console, once')
    .option('--public-url <url>', 'the address of the service', address, 'http://127.0.0.1:7470')
    .addHelpText('after', '\nThe audit log gives the name beside all that is done in the session.')
    .action(async (name: string | undefined, flags: DataFlags & { json?: boolean; publicUrl: string }) => {
      const made = await withExistingAuthority(flags, (authority) =>
        createLink(authority, flags.publicUrl, name),
      );
      report(flags.json, made, [made.link]);
      if (!flags.json) warn(`The link works once, until ${made.expiresAt}.`);
    });
  addExamples(program, ['ptf console alice --public-url https://trust.example.com']);
}

/** For a service that has just started, and is worth running even if it can make no link. */
export async function offerConsole(authority: Authority, url: string, log: Log): Promise<void> {
  try {
    say(`console: ${(await createLink(authority, url)).link}`);
    say('That link signs you in once, within ten minutes. "ptf console" prints another.');
  } catch (error) {
    log.write('warn', 'no link to the console could be made', { detail: asRefusal(error).message });
  }
}

/** The secret is in the fragment, which a browser sends to no server or proxy. */
async function createLink(
  { tokens }: Authority,
  url: string,
  name = DEFAULT_NAME,
): Promise<{ link: string; expiresAt: string }> {
  const { token, expiresAt } = await tokens.createLink(name, { actor: ACTOR });
  return { link: `${url.replace(/\/+$/, '')}/#sign-in/${token}`, expiresAt };
}

function address(text: string): string {
  if (/^https?:\/\/[^?#]+$/.test(text) && URL.canParse(text)) return text;
  throw new InvalidArgumentError('It must be an http or https address.');
}
