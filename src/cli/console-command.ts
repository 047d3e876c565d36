import type { Command } from 'commander';
import type { Authority } from '../authority/authority.js';
import { checkUrl } from '../client/http.js';
import { asRefusal, within } from '../errors.js';
import type { Log } from '../http/log.js';
import { addExamples } from './help.js';
import { CALLER, type DataFlags, dataCommand, withExistingAuthority } from './local-authority.js';
import { report, say, warn } from './output.js';
import { DEFAULT_URL } from './remote-options.js';
import { settingOption } from './settings.js';

const DEFAULT_NAME = 'administrator';

export function addConsoleCommand(program: Command): void {
  dataCommand(program, 'console [name]', 'print a link that signs in to the console, once')
    .addOption(settingOption('--public-url <url>', 'the address of the service').default(DEFAULT_URL))
    .addHelpText('after', '\nThe audit log gives the name beside all that is done in the session.')
    .action(async (name: string | undefined, flags: DataFlags & { publicUrl: string }) => {
      within('--public-url', () => checkUrl(flags.publicUrl));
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
  const { token, expiresAt } = await tokens.createLink(name, CALLER);
  return { link: `${url.replace(/\/+$/, '')}/#sign-in/${token}`, expiresAt };
}
